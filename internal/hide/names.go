package hide

import (
	"bytes"
	"slices"
	"strings"

	"github.com/diamwire/diamwire/internal/fold"
)

// Finding names in a value, and writing others.

// An alias is what a name becomes.
type alias struct {
	name       string // as the table spells it
	other      string // empty if it has no pseudonym
	otherBytes []byte
	open       bool // it stays, although a pattern may cover it
	isAgent    bool // it is open in both directions
	qualified  bool // the real name has a dot, so it is no other name's first label
}

// A nameTable holds the names to change in one direction.
type nameTable struct {
	aliases     map[string]*alias // in lower case
	spelt       map[string]*alias // as the table spells them
	lengths     []int             // of those, longest first
	lengthBits  uint64            // a bit for each of those, modulo 64
	suffixes    []string          // of the patterns, with their dot
	finals      [256]bool         // the bytes that any of them ends with
	endsInDigit bool              // one of those is not a letter
	hides       bool              // it leads from real names to pseudonyms
}

func (t *nameTable) add(a *alias) {
	if a.name == "" {
		return
	}
	if t.aliases == nil {
		t.aliases, t.spelt = make(map[string]*alias), make(map[string]*alias)
	}
	key := fold.Lower(a.name)
	if old := t.aliases[key]; old != nil {
		delete(t.spelt, old.name)
	}
	t.aliases[key], t.spelt[a.name] = a, a
	if at, found := slices.BinarySearchFunc(t.lengths, len(a.name), func(a, b int) int { return b - a }); !found {
		t.lengths = slices.Insert(t.lengths, at, len(a.name))
	}
	a.otherBytes, t.lengthBits = []byte(a.other), t.lengthBits|1<<(len(a.name)%64)
	t.addFinal(a.name)
}

func (t *nameTable) addSuffix(suffix string) {
	if suffix != "" {
		t.suffixes = append(t.suffixes, suffix)
		t.addFinal(suffix)
	}
}

func (t *nameTable) addFinal(name string) {
	last := name[len(name)-1]
	if t.finals[last] = true; isLetter(last) {
		t.finals[last^caseBit] = true
	} else {
		t.endsInDigit = true
	}
}

const caseBit = 'a' - 'A'

func isLetter(c byte) bool       { return (c|caseBit)-'a' < 26 }
func isAlphanumeric(c byte) bool { return isLetter(c) || c-'0' < 10 }
func isInName(c byte) bool       { return isAlphanumeric(c) || c == '.' || c == '-' || c == '_' }

// suffixOf returns the length of a pattern's suffix that text ends with, or 0.
func (t *nameTable) suffixOf(text []byte) int {
	for _, suffix := range t.suffixes {
		if len(text) >= len(suffix) && fold.Equal(text[len(text)-len(suffix):], suffix) {
			return len(suffix)
		}
	}
	return 0
}

// isNameless reports whether host is protected, and has no pseudonym.
func (t *nameTable) isNameless(host []byte) bool {
	if a, ok := fold.Get(t.aliases, host); ok {
		return a.other == "" && !a.open
	}
	return t.suffixOf(host) > 0
}

// rename appends value with its names changed, or returns nil if none is. A name
// that has no pseudonym becomes agent, and the last such is returned too.
func (t *nameTable) rename(dst, value []byte, f form, agent string) (renamed, nameless []byte) {
	if f == identity {
		switch a, ok := fold.Get(t.aliases, value); {
		case ok && a.open:
			return nil, nil
		case ok && a.other != "":
			return append(dst, a.other...), nil
		case ok || t.suffixOf(value) > 0:
			return append(dst, agent...), value
		case isPlainName(value):
			return nil, nil
		}
	}
	done := 0
	for end := 1; end <= len(value); end++ {
		if !t.finals[value[end-1]] || end < len(value) && isAlphanumeric(value[end]) {
			continue
		}
		start, a := t.endingAt(value, done, end)
		if start == end || a != nil && (a.open || f == token && !t.hides && string(value[start:end]) != a.name) {
			continue
		}
		dst = append(dst, value[done:start]...)
		switch {
		case a == nil || a.other == "":
			dst, nameless = append(dst, agent...), value[start:end]
		case f != token:
			dst = append(dst, a.other...)
		case t.hides:
			dst = appendSpelling(append(dst, a.other...), value[start:end], a.name, value[end:])
		default:
			dst = append(dst, a.other...)
			end += respell(dst[len(dst)-len(a.other):], value[end:])
		}
		done = end
	}
	if done == 0 {
		return nil, nil
	}
	return append(dst, value[done:]...), nameless
}

// isPlainName reports whether an identity is one name and no more.
func isPlainName(value []byte) bool {
	for _, c := range value {
		if !isInName(c) {
			return false
		}
	}
	return len(value) == 0 || isAlphanumeric(value[len(value)-1])
}

// endingAt finds the longest name in text[from:] that ends at end. It returns
// end for none, and no alias for one that only a pattern covers.
//
// A listed name counts wherever no letter or digit touches it, as in
// "0001-mgr.gw.example". A pattern does not cover the start of a longer name,
// as "*.op.example" does not "hss.op.example.net".
func (t *nameTable) endingAt(text []byte, from, end int) (start int, a *alias) {
	goesOn := end+1 < len(text) && text[end] == '.' && isLetter(text[end+1])
	for _, length := range t.lengths {
		if start = end - length; start < from || start > 0 && isAlphanumeric(text[start-1]) {
			continue
		}
		a, ok := fold.Get(t.aliases, text[start:end])
		if ok && (a.qualified || !goesOn) && (!a.open || start == 0 || !isInName(text[start-1])) {
			return start, a
		}
	}
	length := t.suffixOf(text[from:end])
	if length == 0 || goesOn {
		return end, nil
	}
	for start = end - length; start > from && isInName(text[start-1]); {
		start--
	}
	return start, nil
}

// A Session-Id is compared byte for byte, so a name that is not spelt as in the
// table leaves a note after its pseudonym: ";~", a hex digit for each four bytes
// with a bit for each that has the other case, and "~".
const (
	spellingStart = ";~"
	hexDigits     = "0123456789abcdef"
)

// appendSpelling also leaves an empty note where what follows could be taken for one.
func appendSpelling(dst, spelt []byte, listed string, rest []byte) []byte {
	if string(spelt) == listed && !bytes.HasPrefix(rest, []byte(spellingStart)) {
		return dst
	}
	dst = append(dst, spellingStart...)
	for i := 0; i < len(spelt); i += 4 {
		bits := 0
		for j := i; j < min(i+4, len(spelt)); j++ {
			if spelt[j] != listed[j] {
				bits |= 1 << (j - i)
			}
		}
		dst = append(dst, hexDigits[bits])
	}
	for dst[len(dst)-1] == '0' {
		dst = dst[:len(dst)-1]
	}
	return append(dst, '~')
}

// respell applies to name the note that rest starts with, if any, and returns its length.
func respell(name, rest []byte) int {
	note, ok := bytes.CutPrefix(rest, []byte(spellingStart))
	if !ok {
		return 0
	}
	note, _, ok = bytes.Cut(note[:min(len(note), len(name)/4+2)], []byte("~"))
	if !ok || slices.ContainsFunc(note, func(c byte) bool { return strings.IndexByte(hexDigits, c) < 0 }) {
		return 0
	}
	for i := range min(len(name), 4*len(note)) {
		if strings.IndexByte(hexDigits, note[i/4])>>(i%4)&1 != 0 && isLetter(name[i]) {
			name[i] ^= caseBit
		}
	}
	return len(spellingStart) + len(note) + 1
}
