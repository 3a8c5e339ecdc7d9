package dict_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/diamwire/diamwire/dict"
)

func TestForeignFormsAreRefusedByName(t *testing.T) {
	for _, c := range [][2]string{
		{"jDiameter", `<dictionary><application id="9" name="A"/><avpdefn name="A" code="1"><type type-name="Time"/></avpdefn></dictionary>`},
		{"jDiameter", `<dictionary><avpdefn name="A" code="2"><grouped><avp name="B" multiplicity="1"/></grouped></avpdefn></dictionary>`},
		{"Seagull", `<protocol name="d"><dictionary><avp><define name="A" type="Time"/></avp></dictionary></protocol>`},
		{"Erlang/OTP", ";; Plans\n@id 16777999\n@avp_types\n  Acme-Tier 1 Unsigned32 MV\n"},
		{"FreeRADIUS", "# Acme\nVENDOR Acme 32473\nATTRIBUTE\tAcme-Tier 1 integer\n"},
		{"JSON", "{\n  \"AVPs\": []\n}"},
		{"CSV", "Attribute Name,AVP Code,Section defined,Value Type\nAcme-Tier,1,,Time\n"},
		{"Org", "| Attribute Name | Code |\n"},
		{"C source", "/* Acme */\n#include <freeDiameter/extension.h>\n"},
		{"C source", "#include \"acme.h\"\n"},
		{"compiled library", "\x7fELF\x02\x01\x01\x00\x00"},
		{"ABNF", "Acme-Plan ::= < AVP Header: 3 >\n  { Acme-Tier }\n"},
		{"YAML", "avps:\n  - name: Acme-Tier\n"},
	} {
		if _, err := loadSource(t, c[1]); err == nil || !strings.Contains(err.Error(), c[0]) {
			t.Errorf("%q: %v, want %s", c[1], err, c[0])
		}
	}
}

func TestWarningsOfLoad(t *testing.T) {
	const time = `<data type="Time"/></avp>`
	for text, want := range map[string]string{
		`<avp name="A" code="9001" vendor-id="9" must="V,M">` + time:                            "[]",
		`<avp name="A" code="9001" must="M,V">` + time:                                          "A must have the V bit but has no vendor-id",
		`<avp name="A" code="9001" vendor-bit="MUST">` + time:                                   "A must have the V bit but has no vendor-id",
		`<avp name="A" code="9001" vendorId="9">` + time:                                        "the attribute vendorId of <avp> is not in",
		`<AVP name="A" code="9001"/>`:                                                           "<AVP> is not in",
		`<avp name="Acme-Start" code="1">` + time:                                               "Acme-Start is read as another name for User-Name",
		`<avp name="G" code="9001"><data type="Grouped"><rule avp="Klass"/></data></avp>`:       "no AVP is named Klass, so this grammar is not used",
		`<command name="C" code="9"><requestrules><avprule name="A"/></requestrules></command>`: "<requestrules> is not in",
	} {
		d, err := loadSource(t, `<diameter><application id="9" name="Nine">`+text+"</application></diameter>")
		if err != nil {
			t.Fatal(err)
		}
		if got := fmt.Sprint(d.Warnings()); got != want && !strings.Contains(got, "mine:1: "+want) {
			t.Errorf("%s: %s, want %s", text, got, want)
		}
	}
	if got := dict.Builtin().Warnings(); got != nil {
		t.Errorf("the built-in dictionary has %v", got)
	}
}

func TestCommandWithoutApplication(t *testing.T) {
	save := func(text string) string {
		path := filepath.Join(t.TempDir(), "file")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	xml := save(`<dictionary><base><command name="Change-Plan" code="16777214"/><command name="3GPP-Purge-UE" code="321"/></base></dictionary>`)
	source := save("command 16777214 Change-Plan")
	binding := save("application 16777999 Plans\ncommand 16777214 Change-Plan")
	stranger := save("application 16777998 Meters\ncommand 16777214 Read-Meter")
	for _, c := range []struct {
		files []string
		bound bool
	}{
		{[]string{xml}, false}, {[]string{source}, false}, {[]string{xml, stranger}, false},
		{[]string{xml, binding}, true}, {[]string{binding, xml}, true}, {[]string{source, binding}, true},
	} {
		d, err := dict.Load(c.files...)
		if err != nil {
			t.Fatal(err)
		}
		m, err := d.ParseJSON([]byte(`{"command":"Change-Plan"}`))
		warned := strings.Contains(fmt.Sprint(d.Warnings()), "file:1: Change-Plan belongs to no application")
		if warned == c.bound || (err == nil) != c.bound || c.bound && m.Application() != 16777999 {
			t.Errorf("%v: %v, %v and %v", c, m, err, d.Warnings())
		}
		if m, err := d.ParseJSON([]byte(`{"command":"Change-Plan","application":7}`)); err != nil || m.Application() != 7 {
			t.Errorf("%v, with an application: %v, %v", c, m, err)
		}
		if purge := d.CommandNamed("3GPP-Purge-UE"); purge != nil && purge != d.CommandNamed("Purge-UE") {
			t.Errorf("another name of S6a's command is %+v", purge)
		}
	}
}
