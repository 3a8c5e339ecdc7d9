package hexinput

import (
	"encoding/hex"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/diamwire/diamwire/internal/textfile"
)

const hexDigits = "0123456789abcdefABCDEF"

// A scanner gathers hex digits, line by line.
type scanner struct {
	digits []byte
	dump   *dump // nil unless lines start with an offset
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
	if len(s.digits) == 0 {
		s.dump = startDump(line)
	}
	if s.dump != nil {
		return s.dumpLine(line)
	}
	return s.words(line)
}

func (s *scanner) words(line string) error {
	words := strings.FieldsFunc(strings.ReplaceAll(line, `\x`, " "), isSeparator)
	for i, word := range words {
		if len(word) >= 2 && strings.EqualFold(word[:2], "0x") {
			if word = strings.ReplaceAll(strings.ToLower(word), "0x", ""); len(word) == 1 {
				word = "0" + word
			}
		}
		if bad := strings.TrimLeft(word, hexDigits); bad != "" {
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
