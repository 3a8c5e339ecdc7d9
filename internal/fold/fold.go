// Package fold compares identities and realms without ASCII case (RFC 6733
// section 5.6.4). Unicode folding would make distinct names equal.
package fold

import "strings"

// MaxName is the length of the longest host or realm name.
const MaxName = 255

// Name is a host or realm, as configured or as it stands in a message.
type Name interface{ ~string | ~[]byte }

func lower(c byte) byte {
	if c-'A' < 26 {
		return c + 'a' - 'A'
	}
	return c
}

// Equal reports whether a and b are the same name.
func Equal[A, B Name](a A, b B) bool {
	// Most other names differ in length or at the start, by more than the bit that tells case.
	if len(a) != len(b) || len(a) > 0 && (a[0]^b[0])&^('a'-'A') != 0 {
		return false
	}
	// The same name is nearly always spelt alike, which is quicker to see.
	if string(a) == string(b) {
		return true
	}
	for i := range len(a) {
		if a[i] != b[i] && lower(a[i]) != lower(b[i]) {
			return false
		}
	}
	return true
}

// Append appends name in lower case.
func Append[N Name](dst []byte, name N) []byte {
	for i := range len(name) {
		dst = append(dst, lower(name[i]))
	}
	return dst
}

// Lower returns name in lower case.
func Lower[N Name](name N) string { return string(Append(nil, name)) }

// Valid reports whether name could be a host or realm: printable ASCII without
// spaces, and not too long. Real identities are often not strict FQDNs.
func Valid[N Name](name N) bool {
	for i := range len(name) {
		if name[i] <= ' ' || name[i] > '~' {
			return false
		}
	}
	return len(name) > 0 && len(name) <= MaxName
}

// ValidName is Valid for a name that must not be taken for a pattern or a URI.
func ValidName(name string) bool { return Valid(name) && !strings.ContainsAny(name, "*/") }

// Match reports whether any pattern covers name. A pattern is a name, "*", or
// "*." and a suffix, which covers every name below that suffix.
func Match[N Name](patterns []string, name N) bool {
	for _, pattern := range patterns {
		if suffix, wild := strings.CutPrefix(pattern, "*"); wild {
			if len(name) > len(suffix) && Equal(name[len(name)-len(suffix):], suffix) {
				return true
			}
		} else if Equal(name, pattern) {
			return true
		}
	}
	return false
}

// ValidPattern reports whether Match understands pattern.
func ValidPattern(pattern string) bool {
	name := strings.TrimPrefix(pattern, "*.")
	return pattern == "*" || Valid(name) && !strings.Contains(name, "*")
}

// Get looks name up in a map whose keys are in lower case, without allocating.
func Get[V any](m map[string]V, name []byte) (V, bool) {
	v, ok := m[string(name)]
	if ok || len(m) == 0 || len(name) > MaxName || !HasUpper(name) {
		return v, ok
	}
	return getLowered(m, name)
}

// HasUpper reports whether name differs from its lower case.
func HasUpper(name []byte) bool {
	for _, c := range name {
		if lower(c) != c {
			return true
		}
	}
	return false
}

func getLowered[V any](m map[string]V, name []byte) (V, bool) {
	var lowered [MaxName]byte
	v, ok := m[string(Append(lowered[:0], name))]
	return v, ok
}
