package bench

import (
	"bytes"
	"testing"

	"github.com/diamwire/diamwire/internal/test/fixture"
	"github.com/diamwire/diamwire/wire"
)

// BenchmarkStructDecode fills a struct that is reused, from a message that is at hand.
func BenchmarkStructDecode(b *testing.B) {
	list := fixture.CCR()[wire.HeaderSize:]
	var ccr fixture.Request
	b.ReportAllocs()
	for b.Loop() {
		if err := ccr.Decode(list); err != nil {
			b.Fatal(err)
		}
	}
}

// BenchmarkStructEncodeOverAppends includes taking a pooled message, and its
// release. The target for x-appends is at most 2.
func BenchmarkStructEncodeOverAppends(b *testing.B) {
	var ccr fixture.Request
	if err := ccr.Decode(fixture.CCR()[wire.HeaderSize:]); err != nil {
		b.Fatal(err)
	}
	if got := ccr.Build().Bytes(); !bytes.Equal(got, fixture.CCR()) {
		b.Fatalf("it is not the CCR: %x", got)
	}
	overAppends(b, func(times int) {
		for range times {
			ccr.Build().Release()
		}
	})
}
