//go:build !race

package dict_test

import (
	"testing"

	"github.com/diamwire/diamwire/dict"
	"github.com/diamwire/diamwire/dict/tgpp"
	"github.com/diamwire/diamwire/wire"
)

func TestLookupAllocs(t *testing.T) {
	d := dict.Builtin()
	allocs := testing.AllocsPerRun(100, func() {
		if d.AVP(tgpp.RATType.ID()) == nil || d.AVPNamed("RAT-Type") == nil || d.Command(999, wire.CodeReAuth) == nil ||
			d.CommandNamed("Notify") == nil || d.ApplicationName(tgpp.Gx.ID) == "" || d.ResultName(0, wire.Success) == "" {
			t.Fatal("a lookup found nothing")
		}
	})
	if allocs != 0 {
		t.Errorf("looking up allocates %v times", allocs)
	}
}
