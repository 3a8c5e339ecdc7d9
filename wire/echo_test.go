package wire

import (
	"testing"

	"github.com/diamwire/diamwire/avp"
)

func TestEcho(t *testing.T) {
	from, m := NewRequest(testCommand), NewRequest(testCommand)
	defer from.Release()
	defer m.Release()
	first, second := avp.Class.WithString("first"), avp.UserName.With("second")
	from.Add(second)
	from.Add(first)
	from.Add(avp.Class.WithString("repeated"))

	m.Echo(from, avp.Class.ID(), avp.DRMP.ID(), avp.UserName.ID())
	wantAVPs(t, m, first, second)

	if m.Add(from.Find(avp.DRMP.ID()).Field()); m.Err() == nil {
		t.Error("an absent AVP was copied without an error")
	}
}
