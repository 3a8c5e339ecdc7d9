package dict_test

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/google/go-cmp/cmp"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict"
	"github.com/diamwire/diamwire/dict/tgpp"
	"github.com/diamwire/diamwire/wire"
)

// loadSource loads text from a file whose name says nothing of its form.
func loadSource(t *testing.T, text string) (*dict.Dictionary, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "mine")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return dict.Load(path)
}

func TestSourceFormAsEditorsSaveIt(t *testing.T) {
	raw, err := os.ReadFile("testdata/acme.dict")
	if err != nil {
		t.Fatal(err)
	}
	clean := string(raw)
	wide, _ := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune("\ufeff"+clean)))
	tier, plan := avp.ID{Code: 1, Vendor: 32473}, avp.ID{Code: 3, Vendor: 32473}
	wantTier := &dict.Definition{Name: "Acme-Tier", ID: tier, Flags: avp.Mandatory, Type: dict.Enumerated,
		Values: []dict.Value{{Name: "BRONZE", Number: 0}, {Name: "SILVER", Number: 1}, {Name: "GOLD", Number: 2}}}
	wantCommand := &dict.Command{
		Name: "Change-Plan", Application: wire.Application{ID: 16777999, Vendor: 32473}, Code: 16777214,
		Request: &dict.Grammar{Open: true, Rules: []dict.Rule{
			{ID: avp.SessionID.ID(), Min: 1, Max: 1}, {ID: avp.OriginHost.ID(), Min: 1, Max: 1},
			{ID: avp.OriginRealm.ID(), Min: 1, Max: 1}, {ID: avp.DestinationRealm.ID(), Min: 1, Max: 1},
			{ID: plan, Min: 1, Max: -1},
		}},
	}
	for name, text := range map[string]string{
		"clean": clean, "BOM": "\ufeff" + clean, "CRLF": strings.ReplaceAll(clean, "\n", "\r\n"),
		"UTF-16": string(wide), "spaces": strings.ReplaceAll(clean, "\t", "  "), "no last LF": strings.TrimSpace(clean),
	} {
		d, err := loadSource(t, text)
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		if diff := cmp.Diff(wantTier, d.AVP(tier)) + cmp.Diff(wantCommand, d.CommandNamed("Change-Plan")); diff != "" {
			t.Errorf("%s: %s", name, diff)
		}
		if got := d.ApplicationName(16777999) + " " + d.ResultName(32473, 5001); got != "Acme-Plans UNKNOWN_PLAN" {
			t.Errorf("%s: the application and result are %q", name, got)
		}
	}
}

func TestRuleCounts(t *testing.T) {
	for text, want := range map[string][2]int{
		"<Class>": {1, 1}, "{Class}": {1, 1}, "[Class]": {0, 1}, "*[Class]": {0, -1}, "*{Class}": {1, -1},
		"*<Class>": {0, -1}, "1* [ Class ]": {1, -1}, "0*2[Class]": {0, 2}, "2*3{Class}": {2, 3}, "*0[Class]": {0, 0},
	} {
		d, err := loadSource(t, "avp 9000 Box Grouped\n\t"+text)
		if err != nil {
			t.Fatalf("%s: %v", text, err)
		}
		grammar := &dict.Grammar{Rules: []dict.Rule{{ID: avp.Class.ID(), Min: want[0], Max: want[1]}}}
		if diff := cmp.Diff(grammar, d.AVPNamed("Box").Members); diff != "" {
			t.Errorf("%s: %s", text, diff)
		}
	}
}

func TestSourceFormErrors(t *testing.T) {
	for text, want := range map[string]string{
		"\n# note\nAVP 1 A Time":                    `3: "AVP" is not vendor`,
		"avp 1":                                     "1: a number and a name are needed",
		"avp 1 A":                                   "1: A needs a type",
		"avp 1 A Uint32":                            `1: "Uint32" is not a type`,
		"avp 4294967296 A Time":                     `1: "4294967296" is not a number from 0 to 4294967295`,
		"command 16777216 A":                        `1: "16777216" is not a number from 0 to 16777215`,
		"avp 1 A\x1b Time":                          `1: "A\x1b" is not a name`,
		"avp 1 A\xff Time":                          "1: the text is not UTF-8",
		"avp 1 A Time V":                            `1: unexpected "V"`,
		"avp 1 A Time as a":                         `1: "a" is not an exported Go name`,
		"avp 1 A Time\navp 1 B Time":                "2: this AVP's code is already on line 1",
		"avp 1 A Time\navp 2 A Time":                "2: this AVP's name is already on line 1",
		"avp 1 A Time\n 1 X":                        "2: A is of type Time",
		"avp 1 A Enumerated\n 1 X, 1 Y":             "2: this value's number is already on line 2",
		"avp 1 A Enumerated\n 1 X 2 Y":              `2: unexpected "2"`,
		"avp 1 A Enumerated\n 2147483648 X":         `2: "2147483648" is not a number`,
		" 1 X":                                      "1: an indented line must follow",
		"avp 1 A Grouped\n Class":                   `2: "Class" is not a rule`,
		"avp 1 A Grouped\n {Class]":                 `2: "{Class]" is not one name in matching brackets`,
		"avp 1 A Grouped\n 3*2{Class}":              `2: "3*2" before Class is not a count`,
		"avp 1 A Grouped\n {Class}\n [Klass]":       "3: no AVP is named Klass",
		"avp 1 A Grouped\n {Class}\n [Class]":       "3: Class is in this grammar twice",
		"command 1 A\n {Class}":                     "2: a command's rules begin with request or answer",
		"command 1 A\n answer\n request\n answer\n": "4: A already has this grammar",
	} {
		if _, err := loadSource(t, text); err == nil || !strings.Contains(err.Error(), "mine:"+want) {
			t.Errorf("%q gave %v, want mine:%s", text, err, want)
		}
	}
}

func TestSourceFormReplaces(t *testing.T) {
	d, err := loadSource(t, "vendor 10415 3GPP\navp 1028 QCI Unsigned32\nvendor 32473 Acme\navp 1 Path Time")
	if err != nil {
		t.Fatal(err)
	}
	id := tgpp.QoSClassIdentifier.ID()
	if def := d.AVP(id); def.Type != dict.Unsigned32 || def.Values != nil || d.AVPNamed("QoS-Class-Identifier") != def {
		t.Errorf("the replaced AVP is %+v, or has lost its old name", def)
	}
	if got := d.AVPNamed("Path").ID.Vendor; got != 32473 {
		t.Errorf("Path belongs to vendor %d, want the file's", got)
	}
	if got := dict.Builtin().AVP(id).Type; got != dict.Enumerated {
		t.Errorf("loading changed another dictionary's type to %s", got)
	}
}

func TestXMLOnlyAdds(t *testing.T) {
	d, err := loadSource(t, `<?xml version="1.0"?>
<diameter><application id="4" type="auth" name="Charging">
	<command code="272" short="CC" name="Credit-Control"><request><rule avp="Class" required="true"/></request></command>
	<avp name="Result" code="268" must="M"><data type="Enumerated"><item code="1" name="ONE"/></data></avp>
	<avp name="CC-Request-Type" code="416"><data type="Enumerated"><item code="1" name="I"/><item code="9" name="MINE"/></data></avp>
	<avp name="Path" code="1" vendor-id="32473" must="V,M"><data type="Time"/></avp>
</application></diameter>`)
	if err != nil {
		t.Fatal(err)
	}
	builtin := dict.Builtin()
	values := append(builtin.AVPNamed("CC-Request-Type").Values, dict.Value{Name: "MINE", Number: 9})
	added := &dict.Definition{Name: "Path", ID: avp.ID{Code: 1, Vendor: 32473}, Flags: avp.Mandatory, Type: dict.Time}
	diff := cmp.Diff(builtin.Command(4, 272), d.Command(4, 272)) + cmp.Diff(builtin.AVPNamed("Result-Code"), d.AVPNamed("Result")) +
		cmp.Diff(values, d.AVPNamed("CC-Request-Type").Values) + cmp.Diff(builtin.AVPNamed("Path"), d.AVPNamed("Path")) +
		cmp.Diff(added, d.AVP(added.ID))
	if diff != "" {
		t.Error(diff)
	}
}
