package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/diamwire/diamwire/avp"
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
}

// readRequests reads a request in JSON or, if the file is not that, the requests in a hex file.
func (c *connection) readRequests(ctx context.Context, con console, path string) (*requests, error) {
	dictionary, err := dict.Load(c.dictionaries...)
	if err != nil {
		return nil, err
	}
	name, data, err := readDecodeInput(ctx, con.in, path)
	if err != nil {
		return nil, err
	}
	r := &requests{dictionary: dictionary}
	if err := r.parse(name, data); err != nil {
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

func (r *requests) parse(name string, data []byte) error {
	text, err := textfile.Decode(data)
	switch {
	case err != nil: // raw bytes, or a fault that parseHex names too
	case len(bytes.TrimSpace(text)) == 0:
		return fmt.Errorf("%s is empty", name)
	case beginsJSON(text):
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
