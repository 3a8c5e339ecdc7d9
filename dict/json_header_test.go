package dict_test

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/diamwire/diamwire/dict"
)

func TestJSONHeaderFollowsTheApplicationAVPs(t *testing.T) {
	auth := func(id int) string { return fmt.Sprintf(`{"name":"Auth-Application-Id","value":%d}`, id) }
	acct := func(id int) string { return fmt.Sprintf(`{"name":"Acct-Application-Id","value":%d}`, id) }
	group := func(name, member string) string { return `{"name":"` + name + `","avps":[` + member + `]}` }
	specific := func(member string) string {
		return group("Vendor-Specific-Application-Id", `{"name":"Vendor-Id","value":10415},`+member)
	}
	d := dict.Builtin()
	for _, c := range [][3]string{
		{`"Credit-Control"`, "", "4"},
		{`"Credit-Control"`, auth(16777238), "16777238"},
		{`"Credit-Control"`, auth(16777266), "16777266"}, // Gxx, of which the dictionary knows nothing
		{`"Credit-Control"`, group("Failed-AVP", auth(1)), "4"},
		{`272`, auth(4), "4"},
		{`"Accounting"`, acct(3), "3"},
		{`"Accounting-Answer"`, specific(acct(3)), "3"},
		{`"Multimedia-Auth"`, specific(auth(16777265)), "16777265"},
		{`"Multimedia-Auth","application":16777265`, specific(auth(16777265)) + "," + auth(16777265), "16777265"},
		{`"Diameter-EAP"`, "", "5"},
		{`"Re-Auth"`, auth(5), "5"},
		{`"Re-Auth","application":0`, "", "0"},
		{`"Update-Location","application":4`, auth(4), "4"},
		{`"Capabilities-Exchange"`, auth(4) + "," + acct(3), "0"},
		{`257`, auth(4), "0"},

		{`"Credit-Control","application":4`, auth(16777238), `line 2: Auth-Application-Id is 16777238, but "application" is 4`},
		{`271,"application":1`, specific(acct(3)), `line 2: Acct-Application-Id is 3, but "application" is 1`},
		{`"Accounting"`, auth(4) + ",\n" + acct(3), "line 3: Acct-Application-Id is 3, but Auth-Application-Id is 4"},
		{`"AA"`, auth(1) + ",\n" + specific(auth(16777236)), "line 3: Auth-Application-Id is 16777236, but Auth-Application-Id is 1"},
		{`"Update-Location"`, auth(4), "line 2: Auth-Application-Id is 4 (Credit-Control), which has no Update-Location"},
		{`"Re-Auth"`, "", "line 1: the dictionary does not say which application Re-Auth is in"},
		{`"Accounting"`, "", "line 1: the dictionary does not say which application Accounting is in"},
	} {
		text := `{"command":` + c[0] + ",\"avps\":[\n" + c[1] + "]}"
		m, err := d.ParseJSON([]byte(text))
		if err != nil && !strings.HasPrefix(err.Error(), c[2]) || err == nil && fmt.Sprint(m.Application()) != c[2] {
			t.Errorf("%s: %v, %v; want %s", text, m, err, c[2])
		}
	}
}

func TestMessageThatContradictsItselfConvertsBack(t *testing.T) {
	d, message := dict.Builtin(), rawCCR(rawAVP(258, 0x40, "\x01\x00\x00\x16"))
	line, _ := d.AppendJSON(nil, message)
	if back, err := d.ParseJSON(line); err != nil || !bytes.Equal(back.Bytes(), message) {
		t.Errorf("%s: %v", line, err)
	}
}
