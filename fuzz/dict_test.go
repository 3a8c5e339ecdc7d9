package fuzz

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/diamwire/diamwire/dict"
)

// FuzzDictionarySource checks that a file is refused with its name and a short
// reason, or gives a dictionary whose rules are sound.
func FuzzDictionarySource(f *testing.F) {
	for _, text := range []string{
		"vendor 1 V\napplication 9 A accounting as B\ncommand 9 C\n request <Session-Id> 1*2{ Class }\n answer *[AVP]\n",
		"avp 9000 E Enumerated M as F\n\t-1 X, 2 Y as Z # note\r\nresult 5999 R",
		"\ufeffavp 9001 G Grouped\n\t*[G] [Class]\navp 263 Class Unsigned32\n 4294967295 ALL,",
	} {
		f.Add(text)
	}
	path := filepath.Join(f.TempDir(), "fuzzed.dict")
	located := regexp.MustCompile(`fuzzed\.dict(:\d+)?: `)
	f.Fuzz(func(t *testing.T, text string) {
		// The comment keeps the text from being taken for XML, which has its own target.
		if err := os.WriteFile(path, []byte("#\n"+text), 0o600); err != nil {
			t.Fatal(err)
		}
		d, err := dict.Load(path)
		if err != nil {
			if !located.MatchString(err.Error()) || len(err.Error()) > len(path)+1000 {
				t.Fatalf("the error is %q", err)
			}
			return
		}
		for def := range d.AVPs() {
			if d.AVP(def.ID) != def || d.AVPNamed(def.Name) == nil {
				t.Fatalf("%+v cannot be looked up", def)
			}
			checkRules(t, d, def.Members)
		}
		for command := range d.Commands() {
			checkRules(t, d, command.Request)
			checkRules(t, d, command.Answer)
		}
	})
}

func checkRules(t *testing.T, d *dict.Dictionary, grammar *dict.Grammar) {
	if grammar == nil {
		return
	}
	for _, rule := range grammar.Rules {
		if d.AVP(rule.ID) == nil || rule.Min < 0 || rule.Max >= 0 && rule.Max < rule.Min {
			t.Fatalf("the rule %+v is unsound", rule)
		}
	}
}
