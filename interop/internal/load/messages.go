package load

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net/netip"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/wire"
)

// The identities at the two ends. They match the benchmark request.
const (
	ClientRealm = "r0.example"
	ServerHost  = "ocs.r3.example"
	ServerRealm = "r3.example"
)

// ClientHost returns the identity of the client with this index.
func ClientHost(i int) string {
	if i == 0 {
		return "cli." + ClientRealm
	}
	return fmt.Sprintf("cli%d.%s", i, ClientRealm)
}

// Offsets in a message header (RFC 6733 section 3).
const (
	flagsAt       = 4
	applicationAt = 8
	idsAt         = 12 // Hop-by-Hop, then End-to-End
)

func uint24(b []byte) uint32 { return binary.BigEndian.Uint32(b) & 0xffffff }

// resultCode returns 0 if msg has none. It walks the bytes itself, so that the
// load's cost does not move with the codec under test.
func resultCode(msg []byte) wire.Result {
	for at := wire.HeaderSize; at+12 <= len(msg); {
		if binary.BigEndian.Uint32(msg[at:]) == avp.ResultCode.Code && avp.Flags(msg[at+4])&avp.VendorSpecific == 0 {
			return wire.Result(binary.BigEndian.Uint32(msg[at+8:]))
		}
		at += max(8, int(uint24(msg[at+4:])+3)&^3)
	}
	return 0
}

// finish returns m's bytes and releases it.
func finish(m *wire.Message) ([]byte, error) {
	defer m.Release()
	return bytes.Clone(m.Bytes()), m.Err()
}

func addCapabilities(m *wire.Message, application uint32) {
	m.Add(avp.HostIPAddress.With(netip.AddrFrom4(loopback())))
	m.Add(avp.VendorID.With(0))
	m.Add(avp.ProductName.With("load"))
	m.Add(avp.AuthApplicationID.With(application))
}

func capabilitiesRequest(host string, application uint32) ([]byte, error) {
	m := wire.NewRequest(wire.Command{Code: wire.CodeCapabilitiesExchange})
	m.SetFlags(wire.FlagRequest)
	m.SetHopByHop(1)
	m.SetEndToEnd(1)
	m.Add(avp.OriginHost.With(host))
	m.Add(avp.OriginRealm.With(ClientRealm))
	addCapabilities(m, application)
	return finish(m)
}

// success returns the answer 2001 to a request of any kind.
func success(request []byte, host, realm string, application uint32) ([]byte, error) {
	req, err := wire.Parse(request)
	if err != nil {
		return nil, err
	}
	defer req.Release()
	ans := wire.NewAnswer(req, host, realm)
	ans.SetResult(wire.Success)
	if req.Code() == wire.CodeCapabilitiesExchange {
		addCapabilities(ans, application)
	}
	if req.Application() != 0 {
		const ccRequestType, ccRequestNumber = 416, 415
		for _, code := range []uint32{avp.AuthApplicationID.Code, ccRequestType, ccRequestNumber} {
			if a := req.Find(avp.ID{Code: code}); a != nil {
				ans.Add(a.Field())
			}
		}
	}
	return finish(ans)
}

// batch is copies of one message, end to end. They are written once, so adding
// a message costs only its identifiers.
type batch struct {
	message []byte
	copies  []byte
	used    int
}

func (b *batch) add(ids uint64) {
	if b.used == len(b.copies) {
		b.copies = append(b.copies, b.message...)
	}
	binary.BigEndian.PutUint64(b.copies[b.used+idsAt:], ids)
	b.used += len(b.message)
}

// take empties the batch. The result is valid until the next add.
func (b *batch) take() []byte {
	out := b.copies[:b.used]
	b.used = 0
	return out
}
