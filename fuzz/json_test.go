package fuzz

import (
	"bytes"
	"encoding/json"
	"errors"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict"
	"github.com/diamwire/diamwire/internal/test/fixture"
	"github.com/diamwire/diamwire/wire"
)

// FuzzJSON takes b as a message, as the AVPs of one, and as JSON.
func FuzzJSON(f *testing.F) {
	d, ccr := dict.Builtin(), fixture.CCR()
	for _, b := range seeds(f) {
		line, _ := d.AppendJSON(nil, b)
		f.Add(b)
		f.Add(line)
	}
	f.Add([]byte(`{"command":"Credit-Control","avps":[{"name":"CC-Request-Type","value":"EVENT_REQUEST"},{"code":9,"type":"Float64","value":1e3}]}`))
	f.Fuzz(func(t *testing.T, b []byte) {
		checkForms(t, d, b)
		if len(b) >= 20 {
			checkForms(t, d, message(ccr, b[20:len(b)&^3]))
		}
		m, err := d.ParseJSON(b)
		if err != nil {
			wantPrintable(t, []byte(err.Error()), "")
			return
		}
		defer m.Release()
		checkForms(t, d, m.Bytes())
	})
}

func wantPrintable(t *testing.T, text []byte, also string) {
	if !utf8.Valid(text) || bytes.ContainsFunc(text, func(c rune) bool { return !unicode.IsPrint(c) && !strings.ContainsRune(also, c) }) {
		t.Fatalf("not printable: %q", text)
	}
}

func checkForms(t *testing.T, d *dict.Dictionary, b []byte) {
	text, textErr := d.AppendText(nil, b)
	line, jsonErr := d.AppendJSON(nil, b)
	wantPrintable(t, text, "\n")
	wantPrintable(t, line, "")
	if (textErr == nil) != (jsonErr == nil) || len(b) >= 20 && !json.Valid(line) {
		t.Fatalf("text: %v; JSON: %v, %s", textErr, jsonErr, line)
	}
	m, err := wire.Parse(b)
	if err != nil {
		if jsonErr == nil {
			t.Fatalf("no fault reported, though Parse says: %v", err)
		}
		return
	}
	defer m.Release()
	back, err := d.ParseJSON(line)
	if err != nil || !bytes.Equal(back.Bytes(), b) {
		t.Fatalf("%x does not come back from %s: %v", b, line, err)
	}
	back.Release()

	err = dict.Validator{Dictionary: d}.Validate(m)
	if fault, ok := errors.AsType[*avp.Error](err); ok && (len(fault.Failed) == 0 || avp.List(fault.Failed).Check() != nil) {
		t.Fatalf("%v has the ill-formed Failed-AVP %x", err, fault.Failed)
	} else if err == nil && jsonErr != nil {
		t.Fatalf("valid, in spite of: %v", jsonErr)
	}
}
