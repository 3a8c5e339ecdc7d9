package hexinput

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/diamwire/diamwire/internal/test/fixture"
	"github.com/diamwire/diamwire/internal/test/testpcap"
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
		"raw":           func(b []byte) string { return string(b) },
		"one line":      hex.EncodeToString,
		"Windows":       func(b []byte) string { return fmt.Sprintf("\ufeff\r\n0X%X \r\n", b) },
		"UTF-16":        func(b []byte) string { return strings.Join(strings.Split(fmt.Sprintf("%x\n", b), ""), "\x00") + "\x00" },
		"wrapped":       func(b []byte) string { return wrap(hex.EncodeToString(b), 60) + "\n" },
		"odd wrap":      func(b []byte) string { return "# a request\n" + wrap(hex.EncodeToString(b), 79) + "\n" },
		"spaces":        each("%02x\u00a0"),
		"colons":        each("%02X:"),
		"Go":            each("%#x, "),
		"escapes":       each(`\x%02x`),
		"hexdump -C":    hex.Dump,
		"Wireshark":     dump("%04x   %-47s   %s\n", func(b []byte) string { return fmt.Sprintf("% x", b) }),
		"xxd":           dump("%08x: %-39s  %s\n", pairs),
		"one wide line": func(b []byte) string { return fmt.Sprintf("0000 % x\n", b) },
		"tcpdump":       dump("\t0x%04x:  %-39s  %s\n", pairs),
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

// The messages have text that looks like hex, and lines that are all alike.
func TestDumpsOfAnyWidth(t *testing.T) {
	type layout struct {
		offset      string
		word, group int // bytes between single spaces, and between double ones
		column      string
	}
	for _, text := range []string{"cafe", "12 34 56 ", "ab", "a|b#c>", "\x00"} {
		for size := 28; size <= 160; size += 12 {
			m := testpcap.Request(1, size)
			copy(m[28:], strings.Repeat(text, size))
			for _, l := range []layout{
				{"%08x: ", 2, 999, "  %s"}, {"%08x: ", 4, 999, "  %s"}, {"%08x  ", 1, 8, "  |%s|"}, {"%04X  ", 1, 8, "   %s"},
				{"%04x  ", 1, 8, "%.0s"}, {"%07o ", 1, 999, "  >%s<"}, {"%06d ", 1, 999, "%.0s"}, {"%04x ", 1, 999, "\t%s"},
			} {
				for _, width := range []int{8, 16, 24, 32, 64, 256} {
					var dump, previous string
					for i, row := range slices.Collect(slices.Chunk(m, width)) {
						digits, characters := "", bytes.Clone(row)
						for j, b := range row {
							if digits += fmt.Sprintf("%02x", b); b < ' ' || b > '~' {
								characters[j] = '.'
							}
							if (j+1)%l.word == 0 {
								digits += " "
							}
							if (j+1)%l.group == 0 {
								digits += " "
							}
						}
						switch squeezes := l.offset == "%08x  " || l.offset == "%07o "; {
						case !squeezes || digits != previous || (i+1)*width >= size:
							dump += fmt.Sprintf(l.offset+"%s"+l.column+"\n", i*width, strings.TrimSpace(digits), characters)
						case !strings.HasSuffix(dump, "*\n"):
							dump += "*\n"
						}
						previous = digits
					}
					if got, err := Messages("in", []byte(dump+dump)); err != nil || len(got) != 2 || !bytes.Equal(got[0], m) || !bytes.Equal(got[1], m) {
						t.Fatalf("%v:\n%s", err, dump)
					}
				}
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
		"0000000 0001 d401 00c0 1001":     "in:1: the dump has its bytes swapped",
		"4500020800000000400600" + ccr:    "in: this is a whole packet",
		"0000 01 00 00 20\n*\n7fffffffff": "in:3: the dump's offset",
		"0000 01 00\n0010 00 00":          `in:2: the dump's offset is "0010"`,
	} {
		if _, err := Messages("in", []byte(input)); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%.20q: %v, want %s", input, err, want)
		}
	}
}

func TestDumpFromTheMiddleOfAPacket(t *testing.T) {
	m := testpcap.Request(1, 32)
	if got, err := Messages("in", fmt.Appendf(nil, "0042  % x\n0052  % x", m[:16], m[16:])); err != nil || !bytes.Equal(got[0], m) {
		t.Errorf("%x, %v", got, err)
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
