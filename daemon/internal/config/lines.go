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
	"github.com/pelletier/go-toml/v2/unstable"
)

// describe rewrites the decoder's error for someone who has not read this code.
func describe(path string, text []byte, err error) error {
	if unknown, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		line, _ := unknown.Errors[0].Position()
		return fmt.Errorf("%s: line %d: unknown key %q", path, line, strings.Join(unknown.Errors[0].Key(), "."))
	}
	broken, ok := errors.AsType[*toml.DecodeError](err)
	if !ok {
		return fmt.Errorf("%s: %w", path, err)
	}
	line, column := broken.Position()
	reason := strings.TrimPrefix(broken.Error(), "toml: ")
	if mismatch := regexp.MustCompile(`decode TOML (.+?) into .* of type \*?(\S+)`).FindStringSubmatch(reason); mismatch != nil {
		reason = fmt.Sprintf("expected %s, not a TOML %s", kindOf(mismatch[2]), mismatch[1])
	}
	lines := strings.Split(string(text), "\n")
	written := lines[min(line, len(lines))-1]
	reason = cmp.Or(lookalike(written, column), reason)
	return fmt.Errorf("%s: line %d: %s, in %.120q", path, line, reason, strings.Trim(written, " \t"))
}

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

func kindOf(goType string) string {
	switch {
	case goType == "string":
		return "text in quotes"
	case goType == "bool":
		return "true or false"
	case strings.HasPrefix(goType, "[]"):
		return "a list in brackets"
	case strings.Contains(goType, "int"):
		return "a whole number"
	}
	return "a table"
}

// keyFor turns a field of the library, such as "Peers[1].InbandTLS", into the
// file's "peer[1].inband_tls".
func keyFor(field string) string {
	field = strings.NewReplacer("Peers[", "Peer[", "Routes[", "Route[", "IPs", "Ips", "TLSOver", "TlsOver", "RTO", "Rto", "SACK", "Sack",
		"Discovery.Peer.Priority.Remap", "discovery.drmp_remap", "Priority.Remap", "drmp_remap", "Caching.Usage", "usage", "Caching.Time", "cache_time",
		"UEAddresses", "ue_addresses", "Discovery.Peer.", "discovery.", "Path.Discover", "discover_path", "Path.Proxies", "trusted_proxies", "Path.Records", "path",
	).Replace(field)
	return strings.ToLower(regexp.MustCompile(`([a-z])([A-Z])`).ReplaceAllString(field, "${1}_$2"))
}

func lastPart(key string) string {
	return regexp.MustCompile(`\[\d+\]`).ReplaceAllString(key, "")
}

// lineOf returns the line of a key or, if that is absent, of its table.
func lineOf(text []byte, key string) int {
	lines := keyLines(text)
	for key != "" {
		if line, ok := lines[key]; ok {
			return line
		}
		key = key[:max(strings.LastIndexAny(key, ".["), 0)]
	}
	return 1
}

func keyLines(text []byte) map[string]int {
	var (
		parser  unstable.Parser
		table   string
		lines   = make(map[string]int)
		repeats = make(map[string]int)
		line    = 1
		counted uint32
	)
	for parser.Reset(text); parser.NextExpression(); {
		expression := parser.Expression()
		var parts []string
		for part := expression.Key(); part.Next(); {
			parts = append(parts, strings.ToLower(string(part.Node().Data)))
			offset := part.Node().Raw.Offset
			line, counted = line+strings.Count(string(text[counted:offset]), "\n"), offset
		}
		name := strings.Join(parts, ".")
		switch expression.Kind {
		case unstable.ArrayTable:
			table = fmt.Sprintf("%s[%d]", name, repeats[name])
			repeats[name]++
			lines[table] = line
		case unstable.Table:
			table = name
			if outer, inner, nested := strings.Cut(name, "."); nested && repeats[outer] > 0 { // such as [peer.sctp]
				table = fmt.Sprintf("%s[%d].%s", outer, repeats[outer]-1, inner)
			}
			lines[table] = line
		default:
			lines[strings.TrimPrefix(table+"."+name, ".")] = line
		}
	}
	return lines
}
