package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/cmd/diamwire/internal/capture"
	"github.com/diamwire/diamwire/cmd/diamwire/internal/hexinput"
	"github.com/diamwire/diamwire/dict"
	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/internal/textfile"
	"github.com/diamwire/diamwire/wire"
)

// requests are what send and load have read, with their origin filled in.
type requests struct {
	list       []*wire.Message
	dictionary *dict.Dictionary
	// fault is what was wrong with a capture. Its sound requests are still sent.
	fault error
}

// readRequests reads a request in JSON, or the requests in lines of JSON, a capture or a hex file.
func (c *connection) readRequests(ctx context.Context, con console, path string) (*requests, error) {
	dictionary, err := loadDictionary(con, c.dictionaries)
	if err != nil {
		return nil, err
	}
	in, err := openInput(ctx, con.in, path, func() {})
	if err != nil {
		return nil, err
	}
	defer in.close()
	r := &requests{dictionary: dictionary}
	if in.isCapture() {
		err = r.readCapture(in, con)
	} else {
		err = r.parse(in, con)
	}
	if err = cmp.Or(ctx.Err(), err); err != nil {
		r.release()
		return nil, err
	}
	c.identify(r.list[0])
	for _, req := range r.list {
		for _, origin := range []avp.Field{avp.OriginHost.With(c.host), avp.OriginRealm.With(c.realm)} {
			if !req.Has(origin.ID()) {
				req.Add(origin)
			}
		}
	}
	return r, nil
}

func (r *requests) readCapture(in *input, con console) error {
	complain := func(line string) { fmt.Fprintln(con.err, line) }
	held, broken := 0, 0
	r.fault = in.readCapture(complain, func(seen capture.Message) error {
		m, err := wire.Parse(seen.Bytes)
		if err != nil {
			broken++
			complain(fmt.Sprintf("%s: packet %d: %v", in.name, seen.Packet, err))
		} else if r.keep(m) == nil {
			held += len(seen.Bytes)
		}
		if held > maxInput {
			return fmt.Errorf("only its first %d MiB of requests were read", maxInput>>20)
		}
		return nil
	})
	if r.fault == nil && broken > 0 {
		r.fault = fmt.Errorf("%s: broken messages: %d", in.name, broken)
	}
	if len(r.list) == 0 {
		return cmp.Or(r.fault, fmt.Errorf("%s holds no request of an application", in.name))
	}
	return nil
}

func (r *requests) parse(in *input, con console) error {
	name := in.name
	data, err := in.all()
	if err != nil {
		return err
	}
	text, err := textfile.Decode(data)
	switch {
	case err != nil: // raw bytes, or a fault that parseHex names too
	case len(bytes.TrimSpace(text)) == 0:
		return fmt.Errorf("%s is empty", name)
	case isJSONLines(text):
		return r.parseJSONLines(name, text, con)
	case beginsJSON(text):
		warn(con, name+": ", r.dictionary.JSONWarnings(text))
		return r.parseJSON(name, text)
	}
	return r.parseHex(name, data)
}

// beginsJSON looks at every line, so that a comment above JSON is blamed as
// JSON's fault. No line of hex starts so, and raw bytes hold a zero.
func beginsJSON(text []byte) bool {
	for line := range bytes.Lines(text) {
		if start := bytes.TrimSpace(line); len(start) > 0 && (start[0] == '{' || start[0] == '[') {
			return !bytes.Contains(text, []byte{0})
		}
	}
	return false
}

// isJSONLines reports whether text is as decode -json prints it: a whole object on its first line, and more lines.
func isJSONLines(text []byte) bool {
	first, rest, _ := bytes.Cut(bytes.TrimSpace(text), []byte("\n"))
	return len(rest) > 0 && first[0] == '{' && json.Valid(first)
}

func (r *requests) parseJSONLines(name string, text []byte, con console) error {
	number := 0
	for line := range bytes.Lines(text) {
		if number++; len(bytes.TrimSpace(line)) == 0 {
			continue
		}
		line = bytes.TrimSpace(line)
		m, err := r.dictionary.ParseJSON(line)
		if err != nil {
			return fmt.Errorf("%s: %w", name, onLine(number, err))
		}
		if r.keep(m) != nil { // a capture has answers and watchdogs too
			continue
		}
		for _, warning := range r.dictionary.JSONWarnings(line) {
			warn(con, name+": ", []error{onLine(number, warning)})
		}
	}
	if len(r.list) == 0 {
		return fmt.Errorf("%s holds no request of an application", name)
	}
	return nil
}

// onLine gives its place in the file to the fault of a line that was read alone.
func onLine(number int, err error) error {
	return fmt.Errorf("line %d: %s", number, strings.TrimPrefix(err.Error(), "line 1: "))
}

func (r *requests) parseHex(name string, data []byte) error {
	messages, err := hexinput.Messages(name, data)
	if err != nil {
		return fmt.Errorf("%w (it was read as hex, since JSON begins with {)", err)
	}
	for i, raw := range messages {
		m, err := wire.Parse(raw)
		if err != nil {
			return fmt.Errorf("%s: message %d: %w", name, i+1, err)
		}
		_ = r.keep(m) // a capture has answers and watchdogs too
	}
	if len(r.list) == 0 {
		return fmt.Errorf("%s holds no request of an application", name)
	}
	return nil
}

func (r *requests) parseJSON(name string, text []byte) error {
	m, err := r.dictionary.ParseJSON(text)
	if err == nil {
		err = r.keep(m)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

// keep takes a message over, and says why if it is not one to send.
func (r *requests) keep(m *wire.Message) error {
	var err error
	switch code := m.Code(); {
	case !m.IsRequest():
		err = errors.New("the message is an answer, not a request")
	case local.IsLinkCommand(code):
		err = fmt.Errorf("command %d belongs to the link, which sends it by itself", code)
	default:
		r.list = append(r.list, m)
		return nil
	}
	m.Release()
	return err
}

func (r *requests) release() {
	for _, m := range r.list {
		m.Release()
	}
}

func (r *requests) applications() (all []wire.Application) {
	for _, req := range r.list {
		if app := applicationOf(req, r.dictionary); !slices.Contains(all, app) {
			all = append(all, app)
		}
	}
	return all
}
