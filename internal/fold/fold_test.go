package fold

import (
	"strings"
	"testing"
)

func TestOnlyASCIILettersFold(t *testing.T) {
	const upper, lower = "ABCDEFGHIJKLMNOPQRSTUVWXYZ", "abcdefghijklmnopqrstuvwxyz"
	var want [256]byte
	for c := range want {
		want[c] = byte(c)
		if i := strings.IndexByte(upper, byte(c)); i >= 0 {
			want[c] = lower[i]
		}
	}
	for a := range want {
		name := []byte{'x', byte(a)}
		if got := Lower(name); got != string([]byte{'x', want[a]}) {
			t.Errorf("Lower(%q) = %q", name, got)
		}
		for b := range want {
			if other := string([]byte{'X', byte(b)}); Equal(name, other) != (want[a] == want[b]) {
				t.Errorf("Equal(%q, %q) is wrong", name, other)
			}
		}
	}
	if Equal("\u212a", "k") || Equal("É", "é") || Equal("a", "ab") {
		t.Error("distinct names are equal")
	}
}

func TestValid(t *testing.T) {
	longest := strings.Repeat("a", MaxName)
	for name, want := range map[string]bool{
		"a": true, "MME_1.example": true, longest: true,
		"": false, "a b": false, "a\n": false, "a\x7f": false, "é": false, longest + "a": false,
	} {
		if Valid(name) != want {
			t.Errorf("Valid(%q) = %t", name, !want)
		}
	}
}

func TestPatterns(t *testing.T) {
	for name, want := range map[string]bool{
		"HOST.one": true, "a.two": true, "a.b.TWO": true,
		"a.host.one": false, "two": false, ".two": false, "atwo": false, "": false,
	} {
		if Match([]string{"host.ONE", "*.Two"}, name) != want {
			t.Errorf("Match(%q) = %t", name, !want)
		}
		if Match([]string{"*"}, name) != (name != "") || Match(nil, name) {
			t.Errorf("%q is matched wrongly by * or by no pattern", name)
		}
	}
	for pattern, want := range map[string]bool{
		"*": true, "*.a": true, "a.b": true,
		"": false, "*.": false, "*a": false, "a.*": false, "*.*": false, "*.*.a": false,
	} {
		if ValidPattern(pattern) != want {
			t.Errorf("ValidPattern(%q) = %t", pattern, !want)
		}
	}
}

func TestGet(t *testing.T) {
	longest := strings.Repeat("a", MaxName)
	m := map[string]int{"host": 1, longest: 2}
	for name, want := range map[string]int{
		"host": 1, "HoSt": 1, strings.ToUpper(longest): 2, "": 0, "other": 0, longest + "A": 0,
	} {
		if got, ok := Get(m, []byte(name)); got != want || ok != (want != 0) {
			t.Errorf("Get(%q) = %d, %t", name, got, ok)
		}
	}
}
