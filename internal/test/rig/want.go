package rig

import (
	"errors"
	"testing"

	"github.com/diamwire/diamwire/wire"
)

// Must ends the test at an error.
func Must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// Equal fails the test unless got is want.
func Equal[T comparable](tb testing.TB, what string, got, want T) {
	tb.Helper()
	if got != want {
		tb.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// WantError ends the test unless got is, or wraps, want.
func WantError(tb testing.TB, got, want error) {
	tb.Helper()
	if !errors.Is(got, want) {
		tb.Fatalf("error %v, want %v", got, want)
	}
}

// WantResult ends the test unless an answer has the result, with the E bit only
// for a protocol error (RFC 6733 section 7.1.3).
func WantResult(tb testing.TB, ans *wire.Message, want wire.Result) {
	tb.Helper()
	if got, hasE := ans.Result(), ans.Flags()&wire.FlagError != 0; got != want || hasE != (want/1000 == 3) {
		tb.Fatalf("result %d with flags %#x, want %d", got, ans.Flags(), want)
	}
}
