package nas_test

import (
	"fmt"
	"net/netip"

	"github.com/diamwire/diamwire/dict/nas"
	"github.com/diamwire/diamwire/wire"
)

// Framed-IP-Address comes from RADIUS, so it is bare octets and not an Address.
func Example() {
	req := wire.NewRequest(nas.AA)
	defer req.Release()
	req.Add(nas.FramedIPAddress.With([]byte{192, 0, 2, 1}))

	if octets, err := nas.FramedIPAddress.Get(req.AVPs()); err == nil {
		fmt.Println(netip.AddrFromSlice(octets))
	}
	// Output: 192.0.2.1 true
}
