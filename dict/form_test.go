package dict_test

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"strings"
	"testing"

	"github.com/diamwire/diamwire/dict"
	"github.com/diamwire/diamwire/wire"
)

func ccrOf(avp string) []byte { return []byte(`{"command":"Credit-Control","avps":[` + avp + `]}`) }

// firstData returns the data of the first AVP in hex.
func firstData(m *wire.Message) string {
	for a, err := range m.AVPs().All() {
		if err != nil {
			return err.Error()
		}
		return hex.EncodeToString(a.Data())
	}
	return ""
}

func TestWellKnownForms(t *testing.T) {
	d := dict.Builtin()
	for _, c := range [][3]string{
		{"Framed-IP-Address", "192.0.2.7", "c0000207"},
		{"3GPP-SGSN-Address", "65.66.67.68", "41424344"},
		{"NAS-IPv6-Address", "2001:db8::7", "20010db8000000000000000000000007"},
		{"Framed-IPv6-Prefix", "2001:db8::/64", "004020010db8000000000000000000000000"},
		{"MSISDN", "+15551234567", "5155214365f7"},
		{"SC-Address", "+491701234567", "947110325476"},
		{"Visited-PLMN-Id", "001-01", "00f110"},
		{"Visited-PLMN-Id", "310-410", "130014"},
	} {
		name, typed, data := c[0], c[1], c[2]
		for _, value := range []string{typed, "0x" + data} {
			text := ccrOf(fmt.Sprintf(`{"name":%q,"value":%q}`, name, value))
			m, err := d.ParseJSON(text)
			if err != nil || firstData(m) != data || d.JSONWarnings(text) != nil {
				t.Fatalf("%s: %v, %v, %v", text, m, err, d.JSONWarnings(text))
			}
			if shown, _ := d.AppendText(nil, m.Bytes()); !bytes.HasSuffix(shown, []byte(` = "`+typed+"\"\n")) {
				t.Errorf("%s is shown as\n%s", typed, shown)
			}
			line, _ := d.AppendJSON(nil, m.Bytes())
			back, err := d.ParseJSON(line)
			if err != nil || !bytes.Contains(line, []byte(`"`+data+`"`)) || firstData(back) != data || d.JSONWarnings(line) != nil {
				t.Errorf("%s does not convert back in silence: %v", line, err)
			}
		}
	}
}

func TestOctetsThatLackTheirForm(t *testing.T) {
	d := dict.Builtin()
	for avp, want := range map[string]string{
		`{"name":"Framed-IP-Address","value":"0001c0000207"}`: "0x0001c0000207 (not a valid IPv4Address)",
		`{"name":"Framed-IPv6-Prefix","value":"0040"}`:        "0x0040 (not a valid IPv6Prefix)",
		`{"name":"MSISDN","value":"0x3135353531"}`:            `"15551" (not a valid TBCD)`,
		`{"name":"Visited-PLMN-Id","value":"ffffff"}`:         "0xffffff (not a valid PLMN)",
	} {
		m, err := d.ParseJSON(ccrOf(avp))
		if err != nil {
			t.Fatal(err)
		}
		if shown, _ := d.AppendText(nil, m.Bytes()); !strings.Contains(string(shown), want) {
			t.Errorf("want %s in\n%s", want, shown)
		}
	}
}

func TestValuesThatCanBeMistaken(t *testing.T) {
	d := dict.Builtin()
	for _, c := range []struct{ avp, data, says string }{
		{`"name":"MSISDN","value":491701234567`, "947110325476", ""},
		{`"name":"MSISDN","type":"TBCD","value":"491701234567"`, "947110325476", ""},
		{`"code":1,"vendor":9,"type":"PLMN","value":"310410"`, "130014", ""},
		{`"name":"SMSC-Address","value":"+1555"`, "000831353535", ""},
		{`"name":"User-Name","value":999990123456789`, hex.EncodeToString([]byte("999990123456789")), ""},

		{`"name":"MSISDN","value":"491701234567"`, "491701234567", `is read as hex; write "0x491701234567"`},
		{`"name":"Visited-PLMN-Id","value":"310410"`, "310410", `or else an MCC and MNC with a hyphen`},
		{`"name":"Framed-IP-Address","type":"Address","value":"192.0.2.7"`, "0001c0000207", "is not sent as Address"},
		{`"name":"User-Name","value":1e14`, "31653134", "is sent as text"},

		{`"name":"MSISDN","value":"15551234567"`, "", "nor a number with a plus sign"},
		{`"name":"MSISDN","value":"+1 555"`, "", "nor a number with a plus sign"},
		{`"name":"MSISDN","value":1.5e10`, "", "nor a number with a plus sign"},
		{`"name":"Visited-PLMN-Id","value":"00101"`, "", "nor an MCC and MNC with a hyphen"},
		{`"name":"Framed-IP-Address","value":"2001:db8::7"`, "", "nor an IPv4 address"},
		{`"name":"Framed-IP-Address","value":3221225991`, "", "nor an IPv4 address"},
		{`"name":"NAS-IPv6-Address","value":"192.0.2.7"`, "", "nor an IPv6 address"},
		{`"name":"Framed-IPv6-Prefix","value":"2001:db8::7/64"`, "", "without bits beyond its length"},
		{`"code":1,"vendor":9,"value":"192.0.2.7"`, "", `for its bare octets write "c0000207"`},
	} {
		text := ccrOf("{" + c.avp + "}")
		var data, says string
		if m, err := d.ParseJSON(text); err != nil {
			says = err.Error()
		} else if data = firstData(m); d.JSONWarnings(text) != nil {
			says = fmt.Sprint(d.JSONWarnings(text))
		}
		if data != c.data || !strings.Contains(says, c.says) || (says == "") != (c.says == "") {
			t.Errorf("%s: %q and %q, want %q and %q", c.avp, data, says, c.data, c.says)
		}
	}
}

func TestFormInOwnDictionary(t *testing.T) {
	d, err := loadSource(t, "vendor 32473 Acme\navp 1 Acme-Number TBCD M")
	if err != nil {
		t.Fatal(err)
	}
	m, err := d.ParseJSON(ccrOf(`{"name":"Acme-Number","value":"+123"}`))
	if err != nil || firstData(m) != "21f3" || d.AVPNamed("Acme-Number").Type != dict.OctetString {
		t.Error(m, err)
	}
}
