package interop

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"unicode"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict"
	"github.com/diamwire/diamwire/wire"
)

// deliberate lists where we differ from Wireshark 4.0, and why. An entry is
// "NAME" for an AVP's name or absence, "NAME:type", "NAME=VALUE", or a result's code.
var deliberate = map[string]string{
	"Wireshark lacks explicit routing (RFC 6159)": `Explicit-Path Explicit-Path-Record Explicit-Proxy-Host
		Explicit-Proxy-Realm result:0/3501 result:0/4501`,
	"Wireshark lacks these AVPs of RFC 8506": `Subscription-Id-Extension Subscription-Id-E164 Subscription-Id-IMSI
		Subscription-Id-SIP-URI Subscription-Id-NAI Subscription-Id-Private Redirect-Server-Extension
		Redirect-Address-IPAddress Redirect-Address-URL Redirect-Address-SIP-URI QoS-Final-Unit-Indication`,
	"Wireshark adds 3GPP- to a name that another vendor has too": `SIP-Method Reporting-Reason SIP-Number-Auth-Items
		SIP-Authentication-Scheme SIP-Authenticate SIP-Authorization SIP-Auth-Data-Item SIP-Item-Number`,
	"Wireshark has an older name, or its own": `Acct-Multi-Session-Id Acct-Tunnel-Connection 3GPP-IPv6-DNS-Servers
		Wildcarded-Public-Identity Call-Barring-Info Tunnel-Medium-Type=13 ARAP-Zone-Access=1
		PCC-Rule-Status=2 Rule-Failure-Code=9 RAT-Type=1006`,
	"Wireshark calls an integer Enumerated in order to name its values": `Result-Code:type Session-Binding:type
		Experimental-Result-Code:type Inband-Security-Id:type Cause-Code:type MMTel-Service-Type:type Service-Mode:type
		Change-Condition:type Diagnostics:type Presence-Reporting-Area-Status:type NetLoc-Access-Support:type
		PCSCF-Restoration-Indication:type SIPTO-Local-Network-Permission:type Non-IP-Data-Delivery-Mechanism:type
		UDR-Flags:type`,
	"an address from RADIUS has no family before it, which Wireshark's IPAddress guesses from the length": `
		Framed-IP-Address:type Framed-IP-Netmask:type Login-IP-Host:type 3GPP-CG-Address:type 3GPP-SGSN-Address:type
		3GPP-GGSN-Address:type`,
	"Wireshark shows these octets as text, and go-diameter agrees with us": `Framed-IPX-Network:type 3GPP-NSAPI:type
		3GPP-Session-Stop-Indicator:type Codec-Data:type`,
	"the integer is unsigned, and go-diameter agrees with us":  `Authorization-Lifetime:type Number-Of-Participants:type`,
	"a QoSFilterRule is text, and has no type of its own here": `QoS-Filter-Rule:type`,
	"Wireshark has slips: Don't Care, one name for two values, and 3 for 4": `Redirect-Host-Usage=0 Termination-Cause=31
		ARAP-Zone-Access=3 ARAP-Zone-Access=4`,
	"Wireshark has values from outside the standard for this AVP": `Service-Type=0 Acct-Authentic=0 Framed-Protocol=255
		Framed-Protocol=256 Framed-Protocol=257 Framed-Protocol=258 Framed-Protocol=259 Framed-Protocol=260
		Framed-Protocol=261 Bearer-Usage=2 Event-Trigger=100 Event-Trigger=1000 Event-Trigger=1001 Event-Trigger=1002
		Event-Trigger=1003`,
	"Wireshark's list is from an earlier 3GPP release": `3GPP-PDP-Type=4 3GPP-PDP-Type=5 3GPP-PDP-Type=6
		Node-Functionality=18 Node-Functionality=19 Node-Functionality=20 Node-Functionality=21 Trigger-Type=76
		Reporting-Reason=9 Address-Type=7 Serving-Node-Type=6 Event-Trigger=49 Event-Trigger=50 Event-Trigger=51
		Event-Trigger=52 Event-Trigger=53 Event-Trigger=54 Event-Trigger=55 Event-Trigger=56 Event-Trigger=57
		Metering-Method=3 QoS-Class-Identifier=67 QoS-Class-Identifier=71 QoS-Class-Identifier=72 QoS-Class-Identifier=73
		QoS-Class-Identifier=74 QoS-Class-Identifier=75 QoS-Class-Identifier=76 QoS-Class-Identifier=79
		QoS-Class-Identifier=80 QoS-Class-Identifier=82 QoS-Class-Identifier=83 QoS-Class-Identifier=84
		QoS-Class-Identifier=85 Rule-Failure-Code=25 Rule-Failure-Code=26 Rule-Failure-Code=27 Rule-Failure-Code=28
		Session-Release-Cause=3 Session-Release-Cause=4 Usage-Monitoring-Level=2`,
}

// wiresharkEntry is an AVP.
type wiresharkEntry struct {
	Name   string `xml:"name,attr"`
	Code   uint32 `xml:"code,attr"`
	Vendor string `xml:"vendor-id,attr"`
	Type   struct {
		Name string `xml:"type-name,attr"`
	} `xml:"type"`
	Values []struct {
		Name string `xml:"name,attr"`
		Code int64  `xml:"code,attr"`
	} `xml:"enum"`
}

type wiresharkFacts struct {
	avps                   map[avp.ID]wiresharkEntry
	commands, applications map[uint32]string
}

// readWireshark reads the files without package dict's loader, so that it checks independently.
func readWireshark(t *testing.T) wiresharkFacts {
	paths, _ := filepath.Glob("/usr/share/wireshark/diameter/*.xml")
	if len(paths) == 0 {
		missing(t, "Wireshark's dictionaries are not installed: they come with the Debian package tshark")
	}
	facts := wiresharkFacts{map[avp.ID]wiresharkEntry{}, map[uint32]string{}, map[uint32]string{}}
	vendors := map[string]uint32{}
	var avps []wiresharkEntry
	for _, path := range paths {
		for start, decoder := range xmlElements(t, path) {
			switch start.Name.Local {
			case "vendor":
				vendors[xmlAttribute(start, "vendor-id")] = xmlNumber(t, start, "code")
			case "application":
				facts.applications[xmlNumber(t, start, "id")] += xmlAttribute(start, "name")
			case "command":
				facts.commands[xmlNumber(t, start, "code")] += xmlAttribute(start, "name")
			case "avp":
				var entry wiresharkEntry
				if err := decoder.DecodeElement(&entry, &start); err != nil {
					t.Fatalf("%s: %v", path, err)
				}
				avps = append(avps, entry)
			}
		}
	}
	for _, entry := range avps {
		facts.avps[avp.ID{Code: entry.Code, Vendor: vendors[entry.Vendor]}] = entry
	}
	return facts
}

func xmlElements(t *testing.T, path string) iter.Seq2[xml.StartElement, *xml.Decoder] {
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	decoder := xml.NewDecoder(bytes.NewReader(text))
	decoder.Strict = false // the entities are the other files, which are read in turn
	return func(yield func(xml.StartElement, *xml.Decoder) bool) {
		for {
			token, err := decoder.Token()
			if errors.Is(err, io.EOF) {
				return
			} else if err != nil {
				t.Fatalf("%s: %v", path, err)
			}
			if start, ok := token.(xml.StartElement); ok && !yield(start, decoder) {
				return
			}
		}
	}
}

func xmlAttribute(start xml.StartElement, name string) string {
	for _, attribute := range start.Attr {
		if attribute.Name.Local == name {
			return attribute.Value
		}
	}
	return ""
}

func xmlNumber(t *testing.T, start xml.StartElement, name string) (n uint32) {
	if _, err := fmt.Sscan(xmlAttribute(start, name), &n); err != nil {
		t.Fatalf("%v: %v", start, err)
	}
	return n
}

// plain leaves out the case and punctuation of a name.
func plain(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, name)
}

// alike allows for the words that either side puts around a value's name.
func alike(ours, theirs string) bool {
	ours, theirs = plain(ours), plain(theirs)
	return ours != "" && theirs != "" && (strings.Contains(ours, theirs) || strings.Contains(theirs, ours))
}

func (e wiresharkEntry) valueNames() map[int32]string {
	names := map[int32]string{}
	for _, v := range e.Values {
		names[int32(v.Code)] = v.Name
	}
	return names
}

// compareAVP adds what Wireshark says to found, wherever it differs from def.
func compareAVP(found map[string]string, def *dict.Definition, theirs wiresharkEntry) {
	if plain(def.Name) != plain(theirs.Name) {
		found[def.Name] = theirs.Name
	}
	if theirs.Name == "" {
		return
	}
	synonyms := map[string]string{
		"": "Grouped", "IPAddress": "Address", "AppId": "Unsigned32", "VendorId": "Unsigned32", "OctetStringOrUTF8": "OctetString",
	}
	if cmp.Or(synonyms[theirs.Type.Name], theirs.Type.Name) != def.Type.String() {
		found[def.Name+":type"] = theirs.Type.Name
	}
	values := theirs.valueNames()
	for _, v := range def.Values {
		if !alike(v.Name, values[v.Number]) {
			found[fmt.Sprintf("%s=%d", def.Name, v.Number)] = values[v.Number]
		}
		delete(values, v.Number)
	}
	unused := regexp.MustCompile(`(?i)reserved|unassigned|undefined`)
	for number, name := range values {
		if def.Type == dict.Enumerated && !unused.MatchString(name) {
			found[fmt.Sprintf("%s=%d", def.Name, number)] = name
		}
	}
}

func TestDictionaryAgreesWithWireshark(t *testing.T) {
	facts, d := readWireshark(t), dict.Builtin()
	found := map[string]string{}
	for def := range d.AVPs() {
		compareAVP(found, def, facts.avps[def.ID])
	}
	for command := range d.Commands() {
		if theirs := facts.commands[command.Code]; !alike(command.Name, theirs) {
			found["command:"+command.Name] = theirs
		}
		id := command.Application.ID
		if ours, theirs := d.ApplicationName(id), facts.applications[id]; !alike(ours, theirs) {
			found["application:"+ours] = theirs
		}
	}
	for vendor, id := range map[uint32]avp.ID{0: avp.ResultCode.ID(), 10415: avp.ExperimentalResultCode.ID()} {
		names := facts.avps[id].valueNames()
		for code := range wire.Result(6000) {
			if ours, theirs := d.ResultName(vendor, code), names[int32(code)]; ours != "" && !alike(ours, theirs) {
				found[fmt.Sprintf("result:%d/%d", vendor, code)] = theirs
			}
		}
	}
	for reason, entries := range deliberate {
		for entry := range strings.FieldsSeq(entries) {
			if _, differs := found[entry]; !differs {
				t.Errorf("%s does not differ, though %q", entry, reason)
			}
			delete(found, entry)
		}
	}
	for entry, theirs := range found {
		t.Errorf("%s: Wireshark has %q", entry, theirs)
	}
}
