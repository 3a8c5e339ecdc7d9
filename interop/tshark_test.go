package interop

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/fixture"
	"github.com/diamwire/diamwire/wire"
)

// dissection is what tshark made of one message.
type dissection struct {
	// traits are words such as "272", "request", "answer", "result=3002" and "avp=279".
	traits     []string
	complaints []string
}

// dissect has tshark read each message as a TCP segment of its own.
func dissect(t *testing.T, messages ...[]byte) []dissection {
	t.Helper()
	var dump bytes.Buffer
	for _, m := range messages {
		fmt.Fprintf(&dump, "000000 % x\n", m)
	}
	capture := filter(t, dump.Bytes(), requireProgram(t, "text2pcap", "wireshark-common"), "-q", "-T", "40000,3868", "-", "-")
	table := filter(t, capture, requireProgram(t, "tshark", "tshark"), "-n", "-r", "-",
		"-o", "diameter.desegment:FALSE", "-T", "fields", "-E", "aggregator=|",
		"-e", "diameter.cmd.code", "-e", "diameter.flags.request", "-e", "diameter.Result-Code",
		"-e", "diameter.avp.code", "-e", "_ws.malformed", "-e", "_ws.expert.message")

	var all []dissection
	for line := range strings.Lines(string(table)) {
		fields := strings.Split(strings.TrimSuffix(line, "\n"), "\t")
		values := func(i int) []string { return strings.FieldsFunc(fields[i], func(r rune) bool { return r == '|' }) }
		d := dissection{traits: []string{fields[0], "answer"}, complaints: slices.Concat(values(4), values(5))}
		if isRequest, err := strconv.ParseBool(fields[1]); err != nil {
			d.complaints = append(d.complaints, "not taken for Diameter")
		} else if isRequest {
			d.traits[1] = "request"
		}
		for _, result := range values(2) {
			d.traits = append(d.traits, "result="+result)
		}
		for _, code := range values(3) {
			d.traits = append(d.traits, "avp="+code)
		}
		d.complaints = slices.DeleteFunc(d.complaints, isHarmless)
		all = append(all, d)
	}
	if len(all) != len(messages) {
		t.Fatalf("tshark saw %d of %d messages", len(all), len(messages))
	}
	return all
}

// isHarmless reports whether tshark merely remarks on an AVP without data, as in
// an empty group or a Failed-AVP (RFC 6733 section 7.1.5), or on RFC 6159's
// group, which its dictionary lacks.
func isHarmless(complaint string) bool {
	return complaint == "Data is empty" || strings.HasPrefix(complaint, fmt.Sprintf("Unknown AVP %d ", avp.ExplicitPath.Code))
}

func filter(t *testing.T, input []byte, argv ...string) []byte {
	t.Helper()
	var stderr bytes.Buffer
	cmd := exec.CommandContext(t.Context(), argv[0], argv[1:]...)
	cmd.Stdin, cmd.Stderr = bytes.NewReader(input), &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", argv[0], err, &stderr)
	}
	return out
}

func TestTsharkFindsNothingMalformed(t *testing.T) {
	requireProgram(t, "tshark", "tshark")
	messages := everyKindOfMessage(t)
	dissections := dissect(t, messages...)
	for i, d := range dissections {
		if len(d.complaints) > 0 {
			t.Errorf("%v: %q\n%x", d.traits, d.complaints, messages[i])
		}
	}

	// Each kind must be among them, as tshark itself read it.
	for _, kind := range []string{
		"257 request", "257 request avp=260 avp=265 avp=267", "257 request avp=299", "257 result=2001",
		"257 result=3010", "257 result=5010", "257 result=5017", "257 result=5004 avp=279",
		"257 result=5005 avp=279", "257 result=5009 avp=279", "257 result=5011",
		"280 request", "280 result=2001", "280 result=5014 avp=279", "282 request avp=273", "282 result=2001",
		"272 request avp=456", "272 request avp=282", "272 result=2001 avp=284",
		"result=3001", "result=3002 avp=281", "result=3003", "result=3004", "result=3005", "result=3007", "result=3008",
		"result=3006 avp=292 avp=261 avp=262", "result=3011 avp=620 avp=261 avp=262",
		"272 result=5004 avp=279", "272 result=5005 avp=279", "272 result=5014 avp=279",
		"272 result=5011", "272 result=5012", "272 result=5015", "answer avp=297 avp=298",
		"request avp=35003", "result=2001 avp=35003", "result=3501 avp=297", "result=4501 avp=297",
		"request avp=301", "request avp=621 avp=622", "answer avp=621 avp=623 avp=624 avp=625 avp=626 avp=627",
	} {
		if !slices.ContainsFunc(dissections, func(d dissection) bool {
			return !slices.ContainsFunc(strings.Fields(kind), func(trait string) bool { return !slices.Contains(d.traits, trait) })
		}) {
			t.Errorf("no message of the kind %q was checked", kind)
		}
	}
	t.Logf("tshark read %d messages", len(messages))
}

func TestTsharkNoticesDamage(t *testing.T) {
	with := func(f avp.Field) []byte {
		m := fixture.BuildCCR()
		defer m.Release()
		m.Add(f)
		return bytes.Clone(m.Bytes())
	}
	patched := func(at int, value uint16) []byte {
		b := fixture.CCR()
		binary.BigEndian.PutUint16(b[at:], value)
		return b
	}
	const firstAVPLength = wire.HeaderSize + 6
	dirtyPadding := with(avp.UserName.With("x"))
	dirtyPadding[len(dirtyPadding)-1] = 1
	member := avp.Append(nil, avp.OCSequenceNumber.With(1))

	cases := []struct {
		damage  string
		message []byte
	}{
		{"", fixture.CCR()},
		{"an AVP longer than the message", patched(firstAVPLength, 4000)},
		{"an AVP shorter than its header", patched(firstAVPLength, 4)},
		{"a message longer than its bytes", patched(2, 600)},
		{"a number of three bytes", with(avp.Raw(avp.DRMP.ID(), 0, []byte{0, 0, 1}))},
		{"a member cut short", with(avp.Raw(avp.OCOLR.ID(), 0, member[:12]))},
		{"padding that is not zero", dirtyPadding},
	}
	var messages [][]byte
	for _, c := range cases {
		messages = append(messages, c.message)
	}
	for i, d := range dissect(t, messages...) {
		if (len(d.complaints) > 0) != (cases[i].damage != "") {
			t.Errorf("with damage %q, the complaints are %q", cases[i].damage, d.complaints)
		}
	}
}
