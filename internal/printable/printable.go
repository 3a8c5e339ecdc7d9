// Package printable keeps a peer's text from acting on a terminal.
package printable

import (
	"strconv"
	"strings"
)

// String returns s on one line, with Go's escapes in place of whatever does not
// print. Bytes that are not UTF-8 become U+FFFD.
func String(s string) string {
	var b strings.Builder
	for _, r := range s {
		if strconv.IsPrint(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return b.String()
}
