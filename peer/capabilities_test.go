package peer

import (
	"errors"
	"testing"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/wire"
)

func TestAdvertisedApplicationsAreBounded(t *testing.T) {
	cer := wire.NewRequest(wire.Command{Code: wire.CodeCapabilitiesExchange})
	defer cer.Release()
	cer.Add(avp.OriginHost.With(remoteHost))
	cer.Add(avp.OriginRealm.With("example"))
	for i := range uint32(4 * maxApplications) {
		cer.Add(avp.AuthApplicationID.With(i % maxApplications))
	}
	if c, err := readCapabilities(cer); err != nil || cap(c.applications) != maxApplications {
		t.Errorf("repeated ids keep room for %d: %v", cap(c.applications), err)
	}
	cer.Add(avp.AuthApplicationID.With(maxApplications))
	if _, err := readCapabilities(cer); !errors.Is(err, wire.UnableToComply) {
		t.Errorf("one too many: %v", err)
	}
}
