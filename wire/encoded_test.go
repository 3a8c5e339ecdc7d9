package wire

import (
	"errors"
	"testing"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/field"
)

func TestGeneratedEncodersKnowWhatIsIndexed(t *testing.T) {
	for _, vendor := range []uint32{0, avp.ExplicitPath.Vendor, 10415} {
		for code := range uint32(1 << 16) {
			if id := (avp.ID{Code: code, Vendor: vendor}); slotOf(id) != slotNone && !field.Routed(code, vendor) {
				t.Errorf("%v is indexed, but AddEncoded may pass over it", id)
			}
		}
	}
}

func TestAddEncodedAddsNothingAfterAFault(t *testing.T) {
	host, own := avp.Append(nil, avp.OriginHost.With("host")), errors.New("own")
	for name, test := range map[string]struct {
		size, routed int
		err, want    error
	}{
		"the writer's error": {12, 12, own, own},
		"a broken AVP":       {20, 20, nil, errNotAVPs},
		"no padding":         {13, 12, nil, errNotAVPs},
		"past the end":       {12, 16, nil, errNotAVPs},
		"a negative size":    {-4, 0, nil, errTooLong},
		"too long":           {MaxSize, 0, nil, errTooLong},
	} {
		m := NewRequest(Command{})
		m.AddEncoded(test.size, func(b []byte) (int, error) {
			clear(b[copy(b, host):])
			return test.routed, test.err
		})
		if !errors.Is(m.Err(), test.want) || m.Len() != HeaderSize || m.OriginHost() != nil {
			t.Errorf("%s: %v, with %d bytes and the host %q", name, m.Err(), m.Len(), m.OriginHost())
		}
		m.Release()
	}
}
