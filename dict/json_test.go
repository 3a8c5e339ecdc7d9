package dict_test

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/diamwire/diamwire/dict"
)

// rawAVP returns an AVP without padding. With the V bit, data starts with the vendor.
func rawAVP(code uint32, flags byte, data string) string {
	header := binary.BigEndian.AppendUint64(nil, uint64(code)<<32|uint64(flags)<<24|uint64(8+len(data)))
	return string(header) + data
}

// rawCCR returns a request of these bytes, padded at the end.
func rawCCR(body string) []byte {
	body += "\x00\x00\x00"[:-len(body)&3]
	b := binary.BigEndian.AppendUint32(nil, 1<<24|uint32(20+len(body)))
	return append(b, "\xc0\x00\x01\x10\x00\x00\x00\x04\x00\x00\x00\x01\x00\x00\x00\x02"+body...)
}

func nestedGroups(depth int) string {
	var b []byte
	for i := range depth {
		b = binary.BigEndian.AppendUint64(b, 456<<32|0x40<<24|uint64(8*(depth-i)))
	}
	return string(b)
}

func TestFormsOfOddAVPs(t *testing.T) {
	d := dict.Builtin()
	for _, c := range []struct{ name, body, json, text string }{
		{"unknown", rawAVP(99999, 0xc0, "\x00\x00\x00\x09\x01"), `{"code":99999,"vendor":9,"flags":"VM","value":"01"}`, "Unknown (99999, vendor 9) [VM] = 0x01"},
		{"reserved flags", rawAVP(1, 0x61, "u"), `"flags":97,"value":"u"`, "[MP+0x01]"},
		{"vendor 0", rawAVP(1, 0x80, "\x00\x00\x00\x00u"), `"vendor":0,"name":"User-Name","flags":"V","value":"u"`, `User-Name (1) [V] = "u"`},
		{"not UTF-8", rawAVP(1, 0, "\xff"), `"type":"OctetString","value":"ff"`, "0xff (not a valid UTF8String)"},
		{"controls", rawAVP(1, 0, "\x1b[2J\n\x7f\u009b\u202e\U000e0001é\"\\"), `"\u001b[2J\u000a\u007f\u009b\u202e\udb40\udc01é\"\\"`, `"\u001b[2J\u000a\u007f\u009b\u202e`},
		{"short number", rawAVP(415, 0, "\x01"), `"type":"OctetString","value":"01"`, "(not a valid Unsigned32)"},
		{"small 64 bits", rawAVP(421, 0, "\x00\x1f\xff\xff\xff\xff\xff\xff"), `"value":9007199254740991`, "= 9007199254740991"},
		{"large 64 bits", rawAVP(421, 0, "\xff\xff\xff\xff\xff\xff\xff\xff"), `"value":"18446744073709551615"`, "= 18446744073709551615"},
		{"least 64 bits", rawAVP(447, 0, "\x80\x00\x00\x00\x00\x00\x00\x00"), `"value":"-9223372036854775808"`, "= -9223372036854775808"},
		{"result", rawAVP(268, 0, "\x00\x00\x07\xd1"), `"value":2001`, "2001 (DIAMETER_SUCCESS)"},
		{"enumerated", rawAVP(416, 0, "\x00\x00\x00\x01"), `"value":1`, "1 (INITIAL_REQUEST)"},
		{"late time", rawAVP(55, 0, "\x00\x00\x00\x00"), `"2036-02-07T06:28:16Z"`, "2036-02-07T06:28:16Z"},
		{"mapped address", rawAVP(257, 0, "\x00\x02"+strings.Repeat("\x00", 10)+"\xff\xff\xc0\x00\x02\x01"), `"::ffff:192.0.2.1"`, "::ffff:192.0.2.1"},
		{"E.164", rawAVP(257, 0, "\x00\x0815"), `"value":"00083135"`, "0x00083135 (+15)"},
		{"other family", rawAVP(257, 0, "\x00\x0915"), `"value":"00093135"`, "(address family 9)"},
		{"padding", rawAVP(1, 0, "u") + "\x01\x02\x03", `"padding":"010203"`, `"u"`},
		{"unpadded group", rawAVP(456, 0, rawAVP(1, 0, "u")), `"value":"u","padding":""}]}`, "\n    User-Name"},
		{"half-padded group", rawAVP(456, 0, rawAVP(1, 0, "u")+"\x00"), `"padding":"00"}]}`, "\n    User-Name"},
		{"broken Failed-AVP", rawAVP(279, 0, "\x00\x00\x00\x01\x00\x00\x00\x63"), `"avps":[],"unread":"0000000100000063"`, "! offset 28"},
		{"deep", nestedGroups(100_000), `"type":"OctetString"`, "(groups nest deeper than the limit of 32)"},
	} {
		message := rawCCR(c.body)
		text, err := d.AppendText(nil, message)
		if err != nil || !strings.Contains(string(text), c.text) || len(text) > 4096+2*len(message) {
			t.Errorf("%s: %v, want %s in %.500s", c.name, err, c.text, text)
		}
		line, err := d.AppendJSON(nil, message)
		if err != nil || !strings.Contains(string(line), c.json) {
			t.Errorf("%s: %v, want %s in %.500s", c.name, err, c.json, line)
		}
		if back, err := d.ParseJSON(line); err != nil || !bytes.Equal(back.Bytes(), message) {
			t.Errorf("%s does not convert back: %v", c.name, err)
		}
	}
}

func TestFormsOfBrokenMessages(t *testing.T) {
	d := dict.Builtin()
	user := rawAVP(1, 0, "user")
	whole := rawCCR(user + user)
	for _, c := range []struct {
		message []byte
		want    string
		framed  bool
	}{
		{whole[:32], "offset 32: the message ends here, but its header states 44 bytes", false},
		{slices.Concat(whole, []byte{0}), "offset 44: 1 more bytes", false},
		{slices.Concat([]byte{2}, whole[1:]), "offset 0: the version is 2", false},
		{slices.Concat([]byte{1, 0, 0, 45}, whole[4:]), "offset 1: the message length 45", false},
		{rawCCR(user + "\x00\x00\x00\x01\x00\x00\x00\x07"), "offset 32: User-Name states a length of 7, less than its header", false},
		{rawCCR(rawAVP(456, 0, user+user[:10])), "offset 40: User-Name states a length of 12, but only 10 bytes remain", true},
	} {
		text, err := d.AppendText(nil, c.message)
		if err == nil || !strings.HasPrefix(err.Error(), c.want) || !bytes.Contains(text, []byte(`"user"`)) {
			t.Errorf("%v, want %s, with\n%s", err, c.want, text)
		}
		line, err := d.AppendJSON(nil, c.message)
		if err == nil || !json.Valid(line) || !bytes.Contains(line, []byte(`"user"`)) {
			t.Errorf("%s: %v, with %s", c.want, err, line)
		}
		if back, err := d.ParseJSON(line); (err == nil) != c.framed || c.framed && !bytes.Equal(back.Bytes(), c.message) {
			t.Errorf("%s: converting back: %v", c.want, err)
		}
	}
}

func TestParseJSONByHand(t *testing.T) {
	d := dict.Builtin()
	for text, want := range map[string]string{
		`{"command":"Device-Watchdog"}`:                                        "80000118 00000000 00000000 00000000",
		`{"command":"Credit-Control-Answer","hop_by_hop":"0x10"}`:              "40000110 00000004 00000010 00000000",
		"\ufeff{\"command\":\"Re-Auth-Request\",\r\n\"application\":4}":        "c0000102 00000004 00000000 00000000",
		`{"avps":[{"value":"EVENT_REQUEST","name":"CC-Request-Type"}]}`:        "000001a0 4000000c 00000004",
		`{"avps":[{"name":"Class","type":"UTF8String","value":"a"}]}`:          "00000019 40000009 61000000",
		`{"avps":[{"name":"Auth-Application-Id","value":16777238}]}`:           "01000016 00000000 00000000 00000102 4000000c 01000016",
		`{"avps":[{"code":415,"value":100.0}]}`:                                "0000019f 4000000c 00000064",
		`{"avps":[{"code":55,"value":"2036-02-07 06:28:17Z"}]}`:                "00000037 4000000c 00000001",
		`{"avps":[{"code":415,"value":"010"}]}`:                                "0000019f 4000000c 0000000a",
		`{"avps":[{"code":9,"vendor":7,"type":"Float32","value":-1.5}]}`:       "00000009 80000010 00000007 bfc00000",
		`{"avps":[{"code":9,"vendor":7,"avps":[{"code":1,"value":"a"}]}]}`:     "00000009 80000018 00000007 00000001 40000009 61000000",
		`{"avps":[{"name":"Host-IP-Address","flags":"","value":"192.0.2.1"}]}`: "00000101 0000000e 0001c000 02010000",
	} {
		m, err := d.ParseJSON([]byte(strings.Replace(text, `{"avps"`, `{"command":"Credit-Control","avps"`, 1)))
		if err != nil {
			t.Errorf("%s: %v", text, err)
		} else if got := hex.EncodeToString(m.Bytes()); !strings.HasSuffix(got, strings.ReplaceAll(want, " ", "")) {
			t.Errorf("%s: %s does not end in %s", text, got, want)
		}
	}
}

func TestParseJSONRefuses(t *testing.T) {
	d := dict.Builtin()
	with := func(avps string) string { return "{\"command\":\"Credit-Control\",\n\"avps\":[\n" + avps + "\n]}" }
	for _, c := range [][2]string{
		{"", "line 1: there is no message"},
		{"[]", "line 1: a message must be an object"},
		{"{}\n{}", "line 2: invalid character '{' after top-level value"},
		{"{}", `line 1: the message has no "command"`},
		{`{"command":272}`, `line 1: a command given by number needs an "application"`},
		{`{"command":"Credit"}`, `line 1: the dictionary has no command named "Credit"`},
		{`{"command":16777216,"application":0}`, "line 1: command: \"16777216\" is not a whole number from 0 to 16777215"},
		{with(`{"code":1,}`), "line 3: invalid character '}'"},
		{with(`{“code”:1}`), "line 3: invalid character '“'"},
		{with("{\"code\":1,\"value\":\"\xe9\"}"), "line 3: the byte 0xe9 is not UTF-8"},
		{with(`{"code":1,"Value":""}`), `line 3: unknown key "Value"`},
		{with(`{"code":1,"code":1}`), `line 3: "code" is given twice`},
		{with(`{"code":1,"value":null}`), `line 3: "value" must be a string or a number`},
		{with(`{"value":1}`), `line 3: an AVP needs a "name" or a "code"`},
		{with(`{"code":1}`), `line 3: User-Name needs either "value" or "avps"`},
		{with(`{"code":1,"avps":[]}`), "line 3: User-Name has the type UTF8String"},
		{with(`{"code":456,"value":""}`), "line 3: Multiple-Services-Credit-Control is a group"},
		{with(`{"name":"Usr-Name","value":""}`), `line 3: the dictionary has no AVP named "Usr-Name"`},
		{with(`{"name":"Meter","code":99999,"value":"1234"}`), `line 3: the dictionary has no AVP named "Meter"`},
		{with(`{"name":"User-Name","code":2,"value":""}`), "line 3: User-Name is AVP 1, not AVP 2"},
		{with(`{"code":415,"value":1.5}`), "line 3: CC-Request-Number: \"1.5\" is not a whole number"},
		{with(`{"code":416,"value":"FIRST"}`), `line 3: CC-Request-Type has no value named "FIRST"`},
		{with(`{"code":25,"value":1234}`), "line 3: Class: \"1234\" is not a string of hex digits"},
		{with(`{"code":55,"value":"2200-01-01T00:00:00Z"}`), "line 3: Event-Timestamp: \"2200-01-01T00:00:00Z\" is not a time"},
		{with(`{"code":257,"value":"fe80::1%a"}`), "line 3: Host-IP-Address: \"fe80::1%a\" is not an IP address"},
		{with(`{"code":1,"flags":"R","value":""}`), "line 3: flags: \"R\" has a letter"},
		{with(`{"code":1,"type":"Text","value":""}`), "line 3: type: \"Text\" is not a type"},
		{with(`{"code":1,"value":"abcd","padding":"00"}`), "line 3: this AVP takes 0 bytes of padding"},
		{with(strings.Repeat(`{"code":456,"avps":[`, 33) + strings.Repeat("]}", 33)), "line 3: groups nest deeper than the limit of 32"},
	} {
		if _, err := d.ParseJSON([]byte(c[0])); err == nil || !strings.HasPrefix(err.Error(), c[1]) {
			t.Errorf("%s: %v, want %s", c[0], err, c[1])
		}
	}
}

func TestFloatsConvertBack(t *testing.T) {
	d := loadXML(t, `<avp name="F" code="70001"><data type="Float32"/></avp><avp name="D" code="70002"><data type="Float64"/></avp>`)
	for body, want := range map[string]string{
		rawAVP(70001, 0, "\x7f\x80\x00\x01"):                 `"7f800001"`, // a signalling NaN
		rawAVP(70001, 0, "\x80\x00\x00\x00"):                 `:-0}`,
		rawAVP(70001, 0, "\x3d\xcc\xcc\xcd"):                 `:0.1}`,
		rawAVP(70002, 0, "\xff\xf0\x00\x00\x00\x00\x00\x00"): `"fff0000000000000"`,
		rawAVP(70002, 0, "\x00\x00\x00\x00\x00\x00\x00\x01"): `:5e-324}`,
	} {
		line, _ := d.AppendJSON(nil, rawCCR(body))
		if back, err := d.ParseJSON(line); err != nil || !bytes.Equal(back.Bytes(), rawCCR(body)) || !strings.Contains(string(line), want) {
			t.Errorf("%s: %v, want %s", line, err, want)
		}
	}
}
