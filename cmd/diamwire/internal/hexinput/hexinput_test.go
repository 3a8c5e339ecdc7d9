package hexinput

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/diamwire/diamwire/internal/test/fixture"
)

func wrap(s string, width int) string {
	return string(bytes.Join(slices.Collect(slices.Chunk([]byte(s), width)), []byte("\n")))
}

// spellings returns the ways that tools and people write a message.
func spellings() map[string]func([]byte) string {
	each := func(format string) func([]byte) string {
		return func(b []byte) (s string) {
			for _, c := range b {
				s += fmt.Sprintf(format, c)
			}
			return s + "\n"
		}
	}
	dump := func(format string, digits func([]byte) string) func([]byte) string {
		return func(b []byte) (s string) {
			for i, row := range slices.Collect(slices.Chunk(b, 16)) {
				s += fmt.Sprintf(format, 16*i, digits(row), "cafe 01 #.")
			}
			return s + "\n"
		}
	}
	pairs := func(b []byte) string { return strings.ReplaceAll(wrap(hex.EncodeToString(b), 4), "\n", " ") }
	return map[string]func([]byte) string{
		"raw":        func(b []byte) string { return string(b) },
		"one line":   hex.EncodeToString,
		"Windows":    func(b []byte) string { return fmt.Sprintf("\ufeff\r\n0X%X \r\n", b) },
		"UTF-16":     func(b []byte) string { return strings.Join(strings.Split(fmt.Sprintf("%x\n", b), ""), "\x00") + "\x00" },
		"wrapped":    func(b []byte) string { return wrap(hex.EncodeToString(b), 60) + "\n" },
		"odd wrap":   func(b []byte) string { return "# a request\n" + wrap(hex.EncodeToString(b), 79) + "\n" },
		"spaces":     each("%02x\u00a0"),
		"colons":     each("%02X:"),
		"Go":         each("%#x, "),
		"escapes":    each(`\x%02x`),
		"hexdump -C": hex.Dump,
		"Wireshark":  dump("%04x   %-47s   %s\n", func(b []byte) string { return fmt.Sprintf("% x", b) }),
		"xxd":        dump("%08x: %-39s  %s\n", pairs),
		"tcpdump":    dump("\t0x%04x:  %-39s  %s\n", pairs),
	}
}

func TestSpellings(t *testing.T) {
	ccr := fixture.CCR()
	for name, spell := range spellings() {
		for count := 1; count <= 3; count++ {
			got, err := Messages("in", []byte(strings.Repeat(spell(ccr), count)))
			if err != nil || !slices.EqualFunc(got, slices.Repeat([][]byte{ccr}, count), bytes.Equal) {
				t.Errorf("%s: %d messages, want %d: %v", name, len(got), count, err)
			}
		}
	}
}

func TestBrokenMessageSparesItsNeighbours(t *testing.T) {
	ccr := hex.EncodeToString(fixture.CCR())
	for _, broken := range []string{ccr[:8], ccr[:200], ccr[:len(ccr)-2], "02" + ccr[2:], "01ffff00" + ccr[8:], "ff"} {
		pieces, err := Pieces("in", []byte(ccr+"\n\n"+broken+"\n"+ccr))
		var got []string
		for _, p := range pieces {
			got = append(got, fmt.Sprintf("%s %x", p.Place, p.Bytes))
		}
		if err != nil || !slices.Equal(got, []string{"in:1 " + ccr, "in:3 " + broken, "in:4 " + ccr}) {
			t.Errorf("%.20s: %v, %.30q", broken, err, got)
		}
	}
}

func TestMessagesRefuses(t *testing.T) {
	raw := string(fixture.CCR())
	ccr := hex.EncodeToString([]byte(raw))
	for input, want := range map[string]string{
		"# nothing\n":                     "in: there is no message",
		ccr + "\n01\x1b[2J":               `in:2: "\x1b" is not a hex digit`,
		ccr + "\n" + ccr[1:] + "\n" + ccr: "in:2: there is an odd number of hex digits",
		"01 0 00":                         `in:1: "0" has an odd number`,
		ccr + "\n" + ccr[:100]:            "in:2: message states a length of 468 but has 50 bytes",
		raw + raw[:50]:                    "in: byte 468: message states a length",
		"0000 01 00\n0010 00 00":          `in:2: the dump's offset is "0010"`,
	} {
		if _, err := Messages("in", []byte(input)); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%.20q: %v, want %s", input, err, want)
		}
	}
}

// FuzzPieces takes data as input, and as bytes of which none may be lost.
func FuzzPieces(f *testing.F) {
	for _, spell := range spellings() {
		f.Add([]byte(spell(fixture.CCR()[:40])), uint8(7))
	}
	f.Fuzz(func(t *testing.T, data []byte, width uint8) {
		if pieces, err := Pieces("in", data); err == nil && len(pieces) == 0 || err != nil && !strings.HasPrefix(err.Error(), "in:") {
			t.Fatalf("%d pieces, and %v", len(pieces), err)
		}
		pieces, _ := Pieces("in", []byte(wrap(hex.EncodeToString(data), int(width)+1)))
		var joined []byte
		for _, p := range pieces {
			joined = append(joined, p.Bytes...)
		}
		if !bytes.Equal(joined, data) {
			t.Fatalf("%x became %x", data, joined)
		}
	})
}
