package peer

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/wire"
)

// The values of Inband-Security-Id (RFC 6733 section 6.10).
const (
	inbandNone = 0
	inbandTLS  = 1
)

// maxApplications bounds what each of thousands of peers can make the node keep. It is several times all that are assigned.
const maxApplications = 1024

// capabilities is what a peer said of itself (RFC 6733 section 5.3).
type capabilities struct {
	host, realm  string
	stateID      uint32
	applications []uint32
	relays       bool
	offersTLS    bool // in band
	offersClear  bool
}

func readCapabilities(m *wire.Message) (c capabilities, err error) {
	if err := m.Err(); err != nil {
		return c, err
	}
	if c.host, err = readIdentity(m, avp.OriginHost); err != nil {
		return c, err
	}
	if c.realm, err = readIdentity(m, avp.OriginRealm); err != nil {
		return c, err
	}
	c.stateID, _, _ = avp.OriginStateID.Find(m.AVPs()) // an unreadable one is none
	if c.applications, err = appendApplications(nil, m.AVPs()); err != nil {
		return c, err
	}
	for group, err := range avp.VendorSpecificApplicationID.All(m.AVPs()) {
		if err != nil {
			return c, err
		}
		if c.applications, err = appendApplications(c.applications, group); err != nil {
			return c, err
		}
		// A CEA cannot be answered, and its intent is plain enough without the check.
		if err := checkVendorApplication(group); err != nil && m.IsRequest() {
			return c, err
		}
	}
	slices.Sort(c.applications)
	if c.applications = slices.Clone(slices.Compact(c.applications)); len(c.applications) > maxApplications {
		return c, fmt.Errorf("%w: %d applications are more than the %d that a peer may advertise", wire.UnableToComply, len(c.applications), maxApplications)
	}
	c.relays = slices.Contains(c.applications, wire.RelayApplication)

	c.offersClear = !m.Has(avp.InbandSecurityID.ID())
	for id, err := range avp.InbandSecurityID.All(m.AVPs()) {
		if err != nil {
			return c, err
		}
		c.offersClear = c.offersClear || id == inbandNone
		c.offersTLS = c.offersTLS || id == inbandTLS
	}
	return c, nil
}

func readIdentity(m *wire.Message, key avp.Identity) (string, error) {
	name, err := key.Get(m.AVPs())
	if err == nil && !fold.Valid(name) {
		err = avp.Invalid(key.WithBytes(name))
	}
	return string(name), err
}

func appendApplications(ids []uint32, list avp.List) ([]uint32, error) {
	for _, key := range [...]avp.Uint32{avp.AuthApplicationID, avp.AcctApplicationID} {
		for id, err := range key.All(list) {
			if err != nil {
				return nil, err
			}
			ids = append(ids, id)
		}
	}
	return ids, nil
}

// checkVendorApplication follows RFC 6733 section 6.11, but allows RFC 3588's
// several Vendor-Ids.
func checkVendorApplication(group avp.List) error {
	if _, err := avp.VendorID.Get(group); err != nil {
		return err
	}
	auth, hasAuth, authErr := avp.AuthApplicationID.Find(group)
	acct, hasAcct, acctErr := avp.AcctApplicationID.Find(group)
	if hasAuth != hasAcct {
		return errors.Join(authErr, acctErr)
	}
	result := wire.MissingAVP
	if hasAuth {
		result = wire.AVPOccursTooManyTimes
	}
	both := avp.Append(nil, avp.AuthApplicationID.With(auth), avp.AcctApplicationID.With(acct))
	return &avp.Error{Result: uint32(result), Failed: avp.AVP(both)}
}

func (c *capabilities) sharesAny(ours []wire.Application) bool {
	return c.relays || slices.ContainsFunc(ours, func(app wire.Application) bool {
		return app.ID == wire.RelayApplication || slices.Contains(c.applications, app.ID)
	})
}

// addCapabilities completes a CER or CEA that has its origin.
func (l *Link) addCapabilities(m *wire.Message, offerTLS bool) {
	local := l.local
	ips := local.HostIPs
	if len(ips) == 0 {
		ips = l.conn.LocalIPs()
	}
	if len(ips) == 0 { // the grammar demands one, even from a network without addresses
		ips = []netip.Addr{netip.IPv4Unspecified()}
	}
	for _, ip := range ips {
		m.Add(avp.HostIPAddress.With(ip))
	}
	m.Add(avp.VendorID.With(local.VendorID))
	m.Add(avp.ProductName.With(local.Product))
	l.addStateID(m)

	applications := local.Applications()
	var vendors []uint32
	if local.Vendors != nil {
		vendors = local.Vendors()
	}
	for _, app := range applications {
		if app.Vendor != 0 && !slices.Contains(vendors, app.Vendor) {
			vendors = append(vendors, app.Vendor)
		}
	}
	for _, vendor := range vendors {
		m.Add(avp.SupportedVendorID.With(vendor))
	}
	for _, app := range applications {
		id := avp.AuthApplicationID.With(app.ID)
		if app.Accounting {
			id = avp.AcctApplicationID.With(app.ID)
		}
		if app.Vendor != 0 {
			id = avp.VendorSpecificApplicationID.With(avp.Append(nil, avp.VendorID.With(app.Vendor), id))
		}
		m.Add(id)
	}
	if offerTLS {
		m.Add(avp.InbandSecurityID.With(inbandTLS))
	}
	if local.Firmware != 0 {
		m.Add(avp.FirmwareRevision.With(local.Firmware))
	}
}
