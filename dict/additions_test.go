package dict_test

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict"
	"github.com/diamwire/diamwire/wire"
)

func TestJSONOfTheFirstReleaseKeepsItsMeaning(t *testing.T) {
	d := dict.Builtin()
	const tgpp = "\x00\x00\x28\xaf"
	for text, want := range map[string]string{
		// As it wrote ePDG-Address, Unused-Quota-Timer, BSSID and a group, none of which it knew.
		`{"code":3425,"vendor":10415,"flags":"VM","value":"0001c0000201"}`:       rawAVP(3425, 0xc0, tgpp+"\x00\x01\xc0\x00\x02\x01"),
		`{"code":4407,"vendor":10415,"flags":"VM","value":"00000010"}`:           rawAVP(4407, 0xc0, tgpp+"\x00\x00\x00\x10"),
		`{"code":2716,"vendor":10415,"flags":"V","value":"6162"}`:                rawAVP(2716, 0x80, tgpp+"ab"),
		`{"code":2714,"vendor":10415,"flags":"VM","value":""}`:                   rawAVP(2714, 0xc0, tgpp),
		`{"code":4407,"vendor":10415,"type":"Unsigned32","value":"10"}`:          rawAVP(4407, 0x80, tgpp+"\x00\x00\x00\x0a"),
		`{"name":"Priority","code":70000,"type":"UTF8String","value":"a"}`:       rawAVP(70000, 0, "a"),
		`{"code":444,"vendor":0,"flags":"M","value":"491701234567"}`:             rawAVP(444, 0x40, "491701234567"),
		`{"code":4407,"vendor":10415,"value":16}`:                                rawAVP(4407, 0xc0, tgpp+"\x00\x00\x00\x10"),
		`{"code":2716,"vendor":10415,"name":"BSSID","flags":"V","value":"6162"}`: rawAVP(2716, 0x80, tgpp+"6162"),
	} {
		m, err := d.ParseJSON(ccrOf(text))
		if err != nil || !bytes.Equal(m.Bytes()[wire.HeaderSize:], rawCCR(want)[wire.HeaderSize:]) || d.JSONWarnings(ccrOf(text)) != nil {
			t.Errorf("%s: %v, %v", text, m, err)
		}
	}
	if says := fmt.Sprint(d.JSONWarnings(ccrOf(`{"code":4407,"vendor":10415,"value":"10"}`))); !strings.Contains(says, `add "name": "Unused-Quota-Timer"`) {
		t.Errorf("a number that is read as hex gives %s", says)
	}
}

func TestAdditionsGiveWayToFiles(t *testing.T) {
	d, err := loadSource(t, `<diameter><application id="16777999" name="Plans">
	<command code="16777214" name="Location-Report"/><command code="16777213" name="Notify"/>
	<avp name="Priority" code="1" vendor-id="32473"><data type="UTF8String"/></avp>
	<avp name="Max-PLR-DL" code="2852" vendor-id="10415"><data type="Float32"/></avp>
	<avp name="BSSID" code="2716" vendor-id="10415"><data type="UTF8String"/></avp>
</application></diameter>`)
	if err != nil {
		t.Fatal(err)
	}
	if got := d.AVPNamed("Priority").ID; got != (avp.ID{Code: 1, Vendor: 32473}) {
		t.Errorf("Priority is %v", got)
	}
	if got := d.AVPNamed("Max-PLR-DL").Type; got != dict.Float32 {
		t.Errorf("Max-PLR-DL is %v", got)
	}
	if added, first := d.CommandNamed("Location-Report").Code, d.CommandNamed("Notify").Code; added != 16777214 || first != 323 {
		t.Errorf("Location-Report is %d, and Notify %d", added, first)
	}
	if m, err := d.ParseJSON(ccrOf(`{"code":2716,"vendor":10415,"value":"12"}`)); err != nil || firstData(m) != "3132" {
		t.Errorf("the file's AVP is not read by its type: %v, %v", m, err)
	}
}
