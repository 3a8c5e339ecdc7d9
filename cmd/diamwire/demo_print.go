package main

import (
	"fmt"
	"io"
	"math/big"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/wire"
)

func printMessage(w io.Writer, title string, m *wire.Message) {
	fmt.Fprintf(w, "\n%s: command %d, application %d, %d bytes\n", title, m.Code(), m.Application(), m.Len())
	printAVPs(w, "  ", m.AVPs())
}

// printAVPs knows only the demo's AVPs, whose codes are distinct across vendors.
func printAVPs(w io.Writer, indent string, list avp.List) {
	groups := map[uint32]string{
		431: "Granted-Service-Unit", 437: "Requested-Service-Unit", 443: "Subscription-Id", 446: "Used-Service-Unit",
		456: "Multiple-Services-Credit-Control", 873: "Service-Information", 874: "PS-Information",
	}
	numbers := map[uint32]string{
		3: "3GPP-PDP-Type", 55: "Event-Timestamp", 258: "Auth-Application-Id", 268: "Result-Code", 412: "CC-Input-Octets",
		414: "CC-Output-Octets", 415: "CC-Request-Number", 416: "CC-Request-Type", 420: "CC-Time", 421: "CC-Total-Octets",
		432: "Rating-Group", 450: "Subscription-Id-Type", 455: "Multiple-Services-Indicator",
	}
	texts := map[uint32]string{
		18: "3GPP-SGSN-MCC-MNC", 30: "Called-Station-Id", 263: "Session-Id", 264: "Origin-Host", 282: "Route-Record",
		283: "Destination-Realm", 296: "Origin-Realm", 444: "Subscription-Id-Data", 461: "Service-Context-Id",
	}
	for a, err := range list.All() {
		switch code := a.ID().Code; {
		case err != nil:
			fmt.Fprintf(w, "%s%v\n", indent, err)
		case groups[code] != "":
			fmt.Fprintf(w, "%s%s\n", indent, groups[code])
			printAVPs(w, indent+"  ", a.List())
		case numbers[code] != "":
			fmt.Fprintf(w, "%s%s = %v\n", indent, numbers[code], new(big.Int).SetBytes(a.Data()))
		case texts[code] != "":
			fmt.Fprintf(w, "%s%s = %q\n", indent, texts[code], a.Data())
		default:
			fmt.Fprintf(w, "%s%v = %x\n", indent, a.ID(), a.Data())
		}
	}
}
