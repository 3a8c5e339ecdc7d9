package avp_test

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/diamwire/diamwire/avp"
)

func Example() {
	// A key is declared once, with its code, vendor, flags and type.
	ratType := avp.Enum[int32]{Code: 1032, Vendor: 10415}

	list := avp.Append(nil, avp.UserName.With("001010123456789"), ratType.With(1004))

	rat, err := ratType.Get(list)
	fmt.Println(rat, err)
	_, present, err := avp.SessionTimeout.Find(list)
	fmt.Println(present, err)
	// Output:
	// 1004 <nil>
	// false <nil>
}

func ExampleList_All() {
	list := avp.Append(nil, avp.OriginHost.With("mme.example"), avp.OriginRealm.With("example"))
	for a, err := range list.All() {
		if err != nil {
			fmt.Println(err)
			return
		}
		fmt.Printf("%v: %s\n", a.ID(), a.Data())
	}
	// Output:
	// AVP 264: mme.example
	// AVP 296: example
}

func ExampleGroup_All() {
	list := avp.Append(nil,
		avp.ProxyInfo.With(avp.Append(nil, avp.ProxyHost.With("a.example"))),
		avp.ProxyInfo.With(avp.Append(nil, avp.ProxyHost.With("b.example"))))
	for members, err := range avp.ProxyInfo.All(list) {
		if err != nil {
			fmt.Println(err)
			return
		}
		host, err := avp.ProxyHost.Get(members)
		fmt.Println(string(host), err)
	}
	// Output:
	// a.example <nil>
	// b.example <nil>
}

func ExampleAddress() {
	list := avp.Append(nil, avp.HostIPAddress.With(netip.MustParseAddr("192.0.2.1")))
	addr, _ := avp.HostIPAddress.Get(list)
	fmt.Println(addr.IP())
	// Output: 192.0.2.1 true
}

func ExampleError() {
	_, err := avp.ResultCode.Get(nil)
	if fault, ok := errors.AsType[*avp.Error](err); ok {
		fmt.Printf("%v\nResult-Code %d, Failed-AVP %x\n", fault, fault.Result, fault.Failed)
	}
	// Output:
	// AVP 268 is missing (5005)
	// Result-Code 5005, Failed-AVP 0000010c4000000c00000000
}
