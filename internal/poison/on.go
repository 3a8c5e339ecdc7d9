//go:build diamwire_poison

package poison

// Enabled reports whether the checks are compiled in.
const Enabled = true
