package avp_test

import (
	"encoding/hex"
	"fmt"
	"net/netip"
	"testing"

	"github.com/diamwire/diamwire/avp"
)

func octets(t *testing.T, digits string) []byte {
	t.Helper()
	data, err := hex.DecodeString(digits)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestTBCD(t *testing.T) {
	for digits, data := range map[string]string{"": "", "1": "f1", "15551234567": "5155214365f7", "0012": "0021", "*#abc9": "badc9e"} {
		if got, ok := avp.AppendTBCD([]byte{7}, digits); !ok || hex.EncodeToString(got) != "07"+data {
			t.Errorf("%q is written as %x, %v", digits, got, ok)
		}
		if got, ok := avp.DecodeTBCD([]byte("+"), octets(t, data)); !ok || string(got) != "+"+digits {
			t.Errorf("%s is read as %q, %v", data, got, ok)
		}
	}
	if got, ok := avp.DecodeTBCD(nil, octets(t, "21f3ffff")); !ok || string(got) != "123" {
		t.Errorf("a padded number is read as %q, %v", got, ok)
	}
	for _, digits := range []string{"+1", "12 3", "12f", "é"} {
		if got, ok := avp.AppendTBCD([]byte{7}, []byte(digits)); ok || len(got) != 1 {
			t.Errorf("%q is written as %x", digits, got)
		}
	}
	for _, data := range []string{"1f", "f121", "21ff03"} {
		if got, ok := avp.DecodeTBCD([]byte("+"), octets(t, data)); ok || len(got) != 1 {
			t.Errorf("%s is read as %q", data, got)
		}
	}
}

func TestIPv6Prefix(t *testing.T) {
	const whole = "004020010db8000000010000000000000000"
	for data, want := range map[string]string{
		whole: "2001:db8:0:1::/64", whole[:20]: "2001:db8:0:1::/64", "0000": "::/0", whole[:35] + "7": "2001:db8:0:1::7/64",
		"": "", "00": "", whole[:18]: "", whole + "00": "", "0081" + whole[4:]: "",
	} {
		if got, ok := avp.DecodeIPv6Prefix(octets(t, data)); ok != (want != "") || ok && got.String() != want {
			t.Errorf("%s is read as %v, %v", data, got, ok)
		}
	}
	for text, want := range map[string]string{"2001:db8:0:1::/64": whole, "2001:db8::7/64": "", "192.0.2.0/24": "", "": ""} {
		p, _ := netip.ParsePrefix(text)
		if got, ok := avp.AppendIPv6Prefix(nil, p); ok != (want != "") || hex.EncodeToString(got) != want {
			t.Errorf("%q is written as %x, %v", text, got, ok)
		}
	}
}

func TestPLMN(t *testing.T) {
	for text, data := range map[string]string{"001-01": "00f110", "001-001": "001100", "310-410": "130014", "262-02": "62f220"} {
		for _, typed := range []string{text, text[:3] + text[4:]} {
			if p, ok := avp.ParsePLMN(typed); !ok || hex.EncodeToString(p[:]) != data {
				t.Errorf("%q is %x, %v", typed, p[:], ok)
			}
		}
		if p, ok := avp.DecodePLMN(octets(t, data)); !ok || p.String() != text {
			t.Errorf("%s is %v, %v", data, p, ok)
		}
	}
	for _, text := range []string{"", "0010", "001-1", "0010123", "00-101", "001--01", "001-0a"} {
		if p, ok := avp.ParsePLMN(text); ok {
			t.Errorf("%q is %v", text, p)
		}
	}
	for _, data := range []string{"", "00f1", "00f11000", "0ff110", "00a110", "00f1f0"} {
		if p, ok := avp.DecodePLMN(octets(t, data)); ok {
			t.Errorf("%s is %v", data, p)
		}
	}
}

func TestFormsDoNotAllocate(t *testing.T) {
	prefix := netip.MustParsePrefix("2001:db8::/32")
	if n := testing.AllocsPerRun(10, func() {
		var one, two [32]byte
		data, _ := avp.AppendTBCD(one[:0], "15551234567")
		digits, _ := avp.DecodeTBCD(two[:0], data)
		p, _ := avp.ParsePLMN(digits[:5])
		p, _ = avp.DecodePLMN(p[:])
		text := p.AppendTo(two[:0])
		data, _ = avp.AppendIPv6Prefix(one[:0], prefix)
		if got, _ := avp.DecodeIPv6Prefix(data); got != prefix || string(text) != "155-51" {
			t.Error("the values changed on the way")
		}
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func ExampleDecodeTBCD() {
	var room [16]byte
	digits, ok := avp.DecodeTBCD(room[:0], []byte{0x51, 0x55, 0x21, 0x43, 0x65, 0xf7})
	fmt.Println(string(digits), ok)
	// Output: 15551234567 true
}
