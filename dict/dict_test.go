package dict_test

import (
	"testing"

	"github.com/diamwire/diamwire/dict"
)

func TestBuiltinLoads(t *testing.T) {
	if _, err := dict.Load(); err != nil {
		t.Fatal(err)
	}
}
