package main

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"strings"
	"testing"

	"github.com/diamwire/diamwire/dict"
	"github.com/diamwire/diamwire/internal/test/fixture"
	"github.com/diamwire/diamwire/internal/test/fixture/captures"
)

func decodeInput(t *testing.T, input string, args ...string) (status int, stdout, stderr string) {
	var out, err strings.Builder
	status = execute(t.Context(), console{strings.NewReader(input), &out, &err}, append([]string{"decode"}, args...))
	return status, out.String(), err.String()
}

func TestDecodeCapturesAndBack(t *testing.T) {
	all := captures.All(t)
	var input strings.Builder
	for _, c := range all {
		fmt.Fprintf(&input, "%x\n", c.Bytes)
	}
	status, stdout, stderr := decodeInput(t, input.String(), "-json")
	lines := strings.Split(strings.TrimSuffix(stdout, "\n"), "\n")
	if status != 0 || len(lines) != len(all) {
		t.Fatalf("status %d, %d lines for %d captures: %s", status, len(lines), len(all), stderr)
	}
	d := dict.Builtin()
	for i, c := range all {
		m, err := d.ParseJSON([]byte(lines[i]))
		if err != nil || !bytes.Equal(m.Bytes(), c.Bytes) {
			t.Errorf("%s does not convert back: %v", c.Name, err)
		}
		m.Release()
	}
}

func TestDecode(t *testing.T) {
	ccr := hex.EncodeToString(fixture.CCR())
	_, example, _ := strings.Cut(decodeHelp, "echo ")
	example, _, _ = strings.Cut(example, "|")
	const meter = "01000024 80000118 00000000 00000001 00000002 000003e9 c0000010 00007ed9 00000000"
	for _, c := range []struct {
		input          string
		args           []string
		status         int
		stdout, stderr string
	}{
		{example, nil, 0, `Origin-Host (264) [M] = "mme"`, ""},
		{string(fixture.CCR()), []string{"-"}, 0, "    Rating-Group (432) [M] = 100\n", ""},
		{"", []string{"-json", "../../internal/test/fixture/bench-ccr.hex"}, 0, `{"command":272,"application":4,`, ""},
		{meter, []string{"-dict", "../../dict/internal/xmldict/testdata/wireshark.xml"}, 0, "Meter-State (1001, vendor 32473) [VM] = 0 (IDLE)", ""},
		{ccr[:200] + "\n" + example, nil, 1, "Device-Watchdog-Request", "stdin:1: offset 100: the message ends here"},
		{ccr[:201], nil, 1, "Session-Id", "stdin:1: there is an odd number of hex digits"},
		{ccr + "\nhello", nil, 1, "Rating-Group", `stdin:2: "h" is not a hex digit`},
		{"\n", nil, 1, "", "there is no message"},
		{"", []string{"absent.hex"}, 1, "", "absent.hex"},
		{ccr, []string{"-dict", "absent.xml"}, 1, "", "absent.xml"},
	} {
		status, stdout, stderr := decodeInput(t, c.input, c.args...)
		if status != c.status || !strings.Contains(stdout, c.stdout) || !strings.Contains(stderr, c.stderr) {
			t.Errorf("%.20q %q: status %d\n%s%s", c.input, c.args, status, stdout, stderr)
		}
	}
}
