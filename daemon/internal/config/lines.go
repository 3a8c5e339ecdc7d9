package config

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
)

// describe rewrites the decoder's error for someone who has not read this code.
func describe(path string, text []byte, err error) error {
	broken, ok := errors.AsType[*toml.DecodeError](err)
	if !ok {
		return fmt.Errorf("%s: %w", path, err)
	}
	line, column := broken.Position()
	reason := strings.TrimPrefix(broken.Error(), "toml: ")
	lines := strings.Split(string(text), "\n")
	written := lines[min(line, len(lines))-1]
	reason = cmp.Or(lookalike(written, column), reason)
	return fmt.Errorf("%s: line %d: %s, in %s", path, line, reason, quoteLine(written))
}

func quoteLine(line string) string { return fmt.Sprintf("%.120q", strings.Trim(line, " \t")) }

// lookalike names what a word processor, a web page or a code page left where
// the decoder stopped. The decoder itself reports only its first byte.
func lookalike(line string, column int) string {
	r, _ := utf8.DecodeRuneInString(line[min(max(column-1, 0), len(line)):])
	switch {
	case !utf8.ValidString(line):
		return "the text is not UTF-8; save the file as UTF-8"
	case r < utf8.RuneSelf, r == utf8.RuneError:
		return ""
	case unicode.IsSpace(r):
		return fmt.Sprintf("a non-breaking or other special space (%U) must be a plain space", r)
	case unicode.Is(unicode.Quotation_Mark, r):
		return fmt.Sprintf("a curly quote (%c) must be a straight one", r)
	}
	return fmt.Sprintf("the character %#U is not allowed here", r)
}

// keyFor turns a field of the library, such as "Peers[1].InbandTLS", into the
// file's "peer[1].inband_tls".
func keyFor(field string) string {
	field = strings.NewReplacer("Peers[", "Peer[", "Routes[", "Route[", "IPs", "Ips", "TLSOver", "TlsOver", "RTO", "Rto", "SACK", "Sack",
		"Discovery.Peer.Priority.Remap", "discovery.drmp_remap", "Priority.Remap", "drmp_remap", "Caching.Usage", "usage", "Caching.Time", "cache_time",
		"UEAddresses", "ue_addresses", "Discovery.Peer.", "discovery.", "DialTrust", "dial_drmp", "Path.Discover", "discover_path", "Path.Proxies", "trusted_proxies", "Path.Records", "path",
	).Replace(field)
	return strings.ToLower(regexp.MustCompile(`([a-z])([A-Z])`).ReplaceAllString(field, "${1}_$2"))
}

// lastPart returns a key without its indexes.
func lastPart(key string) string {
	before, rest, indexed := strings.Cut(key, "[")
	if _, after, _ := strings.Cut(rest, "]"); indexed {
		return before + lastPart(after)
	}
	return key
}
