package hexinput

import (
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/diamwire/diamwire/internal/textfile"
)

// dumpWidth is how many bytes Wireshark, xxd, hexdump and tcpdump put on a line.
const dumpWidth = 16

// A scanner gathers hex digits, line by line.
type scanner struct {
	digits []byte
	// dump is true if lines start with an offset, which counts from dumpStart.
	dump      bool
	dumpStart int
}

func (in *input) readText(data []byte) error {
	text, err := textfile.Decode(data)
	if err != nil {
		return fmt.Errorf("%s: %w", in.name, err)
	}
	var (
		s                       scanner
		number, sound, lastEven int // sound is how many digits had come by the line lastEven
	)
	for line := range strings.Lines(string(text)) {
		number++
		before := len(s.digits)
		if err = s.line(line); err != nil {
			err = fmt.Errorf("%s:%d: %w", in.name, number, err)
			break
		}
		if len(s.digits) > before {
			in.starts, in.lines = append(in.starts, before/2), append(in.lines, number)
		}
		if len(s.digits)%2 == 0 { // a line may wrap in the middle of a byte
			sound, lastEven = len(s.digits), number
		}
	}
	if err == nil && sound < len(s.digits) {
		err = fmt.Errorf("%s:%d: there is an odd number of hex digits", in.name, lastEven+1)
		if lastEven+1 == in.lines[len(in.lines)-1] { // cut short, so the rest is in step
			sound = len(s.digits) - 1
		}
	}
	in.bytes, _ = hex.AppendDecode(nil, s.digits[:sound]) // only digits were gathered
	return err
}

func (s *scanner) line(line string) error {
	line, _, _ = strings.Cut(line, "#")
	line, _, _ = strings.Cut(line, "//")
	if line = strings.TrimFunc(line, isBlank); line == "" {
		return nil
	}
	first, rest := line, ""
	if i := strings.IndexFunc(line, isBlank); i >= 0 {
		first, rest = line[:i], line[i:]
	}
	first = strings.TrimSuffix(strings.TrimPrefix(first, "0x"), ":")
	offset, err := strconv.ParseUint(first, 16, 31)
	if len(s.digits) == 0 {
		s.dump = err == nil && offset == 0 && len(first) >= 4 && rest != ""
	}
	if !s.dump {
		return s.words(line, len(line)*2)
	}
	if offset == 0 {
		s.dumpStart = len(s.digits)
	}
	if want := (len(s.digits) - s.dumpStart) / 2; err != nil || int(offset) != want {
		return fmt.Errorf("the dump's offset is %.20q, which does not follow from the line before", first)
	}
	// The column of characters comes after a bar, a wide gap or a full line.
	rest, _, _ = strings.Cut(strings.TrimFunc(rest, isBlank), "|")
	rest, _, _ = strings.Cut(rest, "   ")
	return s.words(rest, 2*dumpWidth)
}

// words gathers a line's digits, until it has enough.
func (s *scanner) words(line string, enough int) error {
	enough += len(s.digits)
	words := strings.FieldsFunc(strings.ReplaceAll(line, `\x`, " "), isSeparator)
	for i, word := range words {
		if len(s.digits) >= enough {
			break
		}
		if len(word) >= 2 && strings.EqualFold(word[:2], "0x") {
			if word = strings.ReplaceAll(strings.ToLower(word), "0x", ""); len(word) == 1 {
				word = "0" + word
			}
		}
		if bad := strings.TrimLeft(word, "0123456789abcdefABCDEF"); bad != "" {
			_, size := utf8.DecodeRuneInString(bad)
			return fmt.Errorf("%q is not a hex digit, in %.20q", bad[:size], word)
		}
		if s.digits = append(s.digits, word...); len(s.digits)%2 != 0 && i < len(words)-1 {
			return fmt.Errorf("%.20q has an odd number of hex digits", word)
		}
	}
	return nil
}

// isBlank includes the marks that joined files and web pages leave behind.
func isBlank(c rune) bool { return unicode.IsSpace(c) || c == '\ufeff' || c == '\u200b' || c == '\x1a' }

func isSeparator(c rune) bool { return isBlank(c) || strings.ContainsRune(`:,;-"'[]{}`, c) }
