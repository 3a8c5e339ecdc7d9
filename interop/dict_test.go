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

// wiresharkEntry is an AVP.
type wiresharkEntry struct {
	Name   string `xml:"name,attr"`
	Code   uint32 `xml:"code,attr"`
	Vendor string `xml:"vendor-id,attr"`
	MBit   string `xml:"mandatory,attr"`
	Type   struct {
		Name string `xml:"type-name,attr"`
	} `xml:"type"`
	Members []struct {
		Name string `xml:"name,attr"`
	} `xml:"grouped>gavp"`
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
	compareMBit(found, def, theirs.MBit)
	values := theirs.valueNames()
	for _, v := range def.Values {
		if !alike(v.Name, values[v.Number]) {
			found[fmt.Sprintf("%s=%d", def.Name, v.Number)] = values[v.Number]
		}
		delete(values, v.Number)
	}
	unused := regexp.MustCompile(`(?i)reserved|unassigned|undefined`)
	for number, name := range values {
		if def.Type == dict.Enumerated && len(def.Values) > 0 && !unused.MatchString(name) {
			found[fmt.Sprintf("%s=%d", def.Name, number)] = name
		}
	}
}

func TestDictionaryAgreesWithWireshark(t *testing.T) {
	facts, d := readWireshark(t), dict.Builtin()
	found := map[string]string{}
	known := map[string]bool{}
	for id, entry := range facts.avps {
		known[plain(entry.Name)] = known[plain(entry.Name)] || d.AVP(id) != nil
	}
	for def := range d.AVPs() {
		compareAVP(found, def, facts.avps[def.ID])
		// A member that we lack would make the validator refuse its group.
		for _, member := range facts.avps[def.ID].Members {
			if !known[plain(member.Name)] {
				found["member:"+strings.TrimSpace(member.Name)] = def.Name
			}
		}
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
	wantOnly(t, found, unlikeWireshark)
}
