package dict

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/diamwire/diamwire/avp"
)

// A scalar is a JSON string or number, and the offset at which it ends.
type scalar struct {
	text   string
	quoted bool
	at     int
}

// An object is a message or an AVP as it was written. Keys come in any order,
// so all of it is read before any is encoded.
type object struct {
	at      int
	fields  []field
	hasAVPs bool
	avps    []*object
}

type field struct {
	key string
	scalar
}

func (o *object) get(key string) (scalar, bool) {
	for _, f := range o.fields {
		if f.key == key {
			return f.scalar, true
		}
	}
	return scalar{}, false
}

func (o *object) has(keys ...string) bool {
	return !slices.ContainsFunc(keys, func(key string) bool {
		_, ok := o.get(key)
		return !ok
	})
}

// isRecord reports whether an AVP has all that AppendJSON writes, so that no person chose its value's form.
func (o *object) isRecord() bool { return o.has("code", "vendor", "flags") }

// String quotes the start of s, for an error.
func (s scalar) String() string {
	if len(s.text) > 60 {
		return fmt.Sprintf("%.60q...", s.text)
	}
	return fmt.Sprintf("%q", s.text)
}

// A jsonSource is the text of one message.
type jsonSource struct {
	text   []byte
	tokens *json.Decoder
}

func (s *jsonSource) errorf(at int, format string, args ...any) error {
	line := 1 + bytes.Count(s.text[:min(at, len(s.text))], []byte("\n"))
	return fmt.Errorf("line %d: %w", line, fmt.Errorf(format, args...))
}

func (s *jsonSource) read() (*object, error) {
	for at := 0; at < len(s.text); {
		c, size := utf8.DecodeRune(s.text[at:])
		if c == utf8.RuneError && size == 1 {
			return nil, s.errorf(at, "the byte 0x%02x is not UTF-8; save the text as UTF-8", s.text[at])
		}
		at += size
	}
	if len(bytes.TrimSpace(s.text)) == 0 {
		return nil, s.errorf(0, "there is no message")
	}
	// Only a pass over the whole text gives a syntax error its true offset.
	if bad, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(s.text, new(json.RawMessage))); ok {
		at := max(int(bad.Offset)-1, 0)
		if c, _ := utf8.DecodeRune(s.text[at:]); c >= utf8.RuneSelf {
			return nil, s.errorf(at, "invalid character %q (%U) outside a string", c, c)
		}
		return nil, s.errorf(at, "%w", bad)
	}
	s.tokens = json.NewDecoder(bytes.NewReader(s.text))
	s.tokens.UseNumber()
	return s.object(0)
}

// next returns a token and where it ends. The syntax has been checked.
func (s *jsonSource) next() (json.Token, int) {
	token, _ := s.tokens.Token()
	return token, int(s.tokens.InputOffset())
}

// object reads the message, at depth 0, or an AVP.
func (s *jsonSource) object(depth int) (*object, error) {
	what, keys := "a message", []string{"command", "application", "flags", "hop_by_hop", "end_to_end", "avps", "unread", "error"}
	if depth > 0 {
		what, keys = "an AVP", []string{"code", "vendor", "name", "flags", "type", "value", "avps", "unread", "padding"}
	}
	token, at := s.next()
	if token != json.Delim('{') {
		return nil, s.errorf(at, "%s must be an object, in braces", what)
	}
	o := &object{at: at}
	for s.tokens.More() {
		token, at := s.next()
		key, _ := token.(string)
		var err error
		switch _, seen := o.get(key); {
		case depth == 0 && slices.Contains([]string{"packet", "time", "transport", "source", "destination", "request_packet", "delay_ms"}, key):
			err = s.field(o, key) // where a capture had the message, which is no part of it
		case !slices.Contains(keys, key):
			err = s.errorf(at, "unknown key %v: %s has %s", scalar{text: key}, what, strings.Join(keys, ", "))
		case seen, key == "avps" && o.hasAVPs:
			err = s.errorf(at, "%q is given twice", key)
		case key == "avps":
			err = s.members(o, depth)
		default:
			err = s.field(o, key)
		}
		if err != nil {
			return nil, err
		}
	}
	s.next()
	return o, nil
}

func (s *jsonSource) field(o *object, key string) error {
	token, at := s.next()
	switch v := token.(type) {
	case string:
		o.fields = append(o.fields, field{key, scalar{v, true, at}})
	case json.Number:
		o.fields = append(o.fields, field{key, scalar{string(v), false, at}})
	default:
		return s.errorf(at, "%q must be a string or a number", key)
	}
	return nil
}

func (s *jsonSource) members(o *object, depth int) error {
	token, at := s.next()
	if token != json.Delim('[') {
		return s.errorf(at, `"avps" must be an array, in brackets`)
	}
	if depth > avp.MaxDepth {
		return s.errorf(at, "groups nest deeper than the limit of %d", avp.MaxDepth)
	}
	for o.hasAVPs = true; s.tokens.More(); {
		member, err := s.object(depth + 1)
		if err != nil {
			return err
		}
		o.avps = append(o.avps, member)
	}
	s.next()
	return nil
}
