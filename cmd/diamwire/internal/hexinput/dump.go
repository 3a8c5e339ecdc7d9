package hexinput

import (
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

// maxRepeated bounds the bytes that a dump's "*" lines may stand for.
const maxRepeated = 32 << 20

// A dump is lines of any width, each with an offset, some hex, and perhaps a column of characters.
type dump struct {
	base      uint64 // its first offset
	start     int    // how many digits came before it
	lastStart int    // and before its latest line
	radix     int    // of its offsets
	repeats   bool   // after a "*"
	repeated  int
}

func cutOffset(line string) (offset, rest string) {
	offset = line
	if i := strings.IndexFunc(line, isBlank); i >= 0 {
		offset, rest = line[:i], strings.TrimFunc(line[i:], isBlank)
	}
	return strings.TrimSuffix(strings.TrimPrefix(strings.ToLower(offset), "0x"), ":"), rest
}

// startDump returns nil unless the first line has an offset. That is 0, or else
// it is told by the version that follows it.
func startDump(line string) *dump {
	offset, rest := cutOffset(line)
	base, err := strconv.ParseUint(offset, 16, 63)
	if err != nil || len(offset) < 4 || rest == "" || base != 0 && (strings.HasPrefix(offset, "01") || !strings.HasPrefix(rest, "01")) {
		return nil
	}
	d := &dump{base: base, radix: 16}
	if len(offset) == 7 && base == 0 && !strings.Contains(line[:8], ":") { // as od writes it
		d.radix = 8
	}
	return d
}

func (s *scanner) dumpLine(line string) error {
	d := s.dump
	if line == "*" && len(s.digits) > d.lastStart {
		d.repeats = true
		return nil
	}
	offset, rest := cutOffset(line)
	if strings.Trim(offset, "0") == "" && offset != "" && !d.repeats {
		d.base, d.start = 0, len(s.digits)
	}
	if d.repeats {
		s.repeat(offset)
	}
	want := d.base + uint64(len(s.digits)-d.start)/2
	radixes := []int{d.radix, 16, 8, 10}
	i := slices.IndexFunc(radixes, func(radix int) bool {
		given, err := strconv.ParseUint(offset, radix, 63)
		return err == nil && given == want
	})
	if i < 0 {
		return fmt.Errorf("the dump's offset is %.20q, which does not follow from the line before", offset)
	}
	d.radix, d.lastStart = radixes[i], len(s.digits)
	if len(s.digits) == 0 && strings.HasPrefix(rest, "0001 ") {
		return errors.New("the dump has its bytes swapped in pairs; make it with hexdump -C, or xxd")
	}
	return s.words(withoutCharacters(rest))
}

// repeat fills in the lines that hexdump and od leave out for being like the one before.
func (s *scanner) repeat(offset string) {
	d := s.dump
	line := s.digits[d.lastStart:]
	until, _ := strconv.ParseUint(offset, d.radix, 63) // the caller checks it
	for d.base+uint64(len(s.digits)-d.start)/2 < until && d.repeated < 2*maxRepeated {
		s.digits, d.repeated = append(s.digits, line...), d.repeated+len(line)
	}
	d.repeats = false
}

// withoutCharacters cuts off the column of characters, which may itself look like hex.
func withoutCharacters(line string) string {
	const usualWidth = 16
	line, _, _ = strings.Cut(line, "|")
	line, _, _ = strings.Cut(line, ">")
	var (
		digits []byte
		size   int // of a word
	)
	for rest := line; ; {
		end := strings.IndexFunc(rest, isBlank)
		if end < 0 {
			return line
		}
		digits, size = append(digits, rest[:end]...), max(size, end)
		blanks := rest[end:]
		rest = strings.TrimLeftFunc(blanks, isBlank)
		blanks = blanks[:len(blanks)-len(rest)]
		gap, count := utf8.RuneCountInString(blanks)+2*strings.Count(blanks, "\t"), len(digits)/2
		mayStart := gap > 2 || (gap == 2 || count == usualWidth) && len(rest) <= 3*count && utf8.RuneCountInString(rest) <= count+count/8
		if mayStart && (!goesOn(rest, size) || shows(rest, digits)) {
			return line[:len(line)-len(rest)]
		}
	}
}

// goesOn reports whether the next few words are hex like those before.
func goesOn(rest string, size int) bool {
	rest, _, _ = strings.Cut(rest[:min(len(rest), 256)], "  ")
	rest, _, _ = strings.Cut(rest, "\t")
	checked := 0
	for word := range strings.FieldsFuncSeq(rest, isBlank) {
		if len(word) != size || strings.Trim(word, hexDigits) != "" {
			return false
		}
		if checked += size; checked >= 16 {
			break
		}
	}
	return true
}

// shows reports whether text starts as the characters of these bytes do.
func shows(text string, digits []byte) bool {
	data, _ := hex.AppendDecode(nil, digits[:min(len(digits), 64)]) // as far as they are hex
	shown, text := strings.ReplaceAll(string(data), " ", ""), strings.ReplaceAll(text[:min(len(text), 64)], " ", "")
	common := min(len(shown), len(text))
	return common > 0 && shown[:common] == text[:common]
}
