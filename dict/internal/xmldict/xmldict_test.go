package xmldict

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/google/go-cmp/cmp"

	"github.com/diamwire/diamwire/dict/internal/model"
)

// summary has a line for each definition.
func summary(set *model.Set) (lines []string) {
	rules := func(g *model.Grammar) (s string) {
		if g != nil {
			for _, r := range g.Rules {
				s += fmt.Sprintf(" %d*%d:%s", r.Min, r.Max, r.Name)
			}
		}
		return s
	}
	for _, a := range set.Applications {
		lines = append(lines, fmt.Sprint(a.Name, " ", a.Application))
	}
	for _, c := range set.Commands {
		lines = append(lines, fmt.Sprintf("%s %d/%d%s;%s", c.Name, c.Application.ID, c.Code, rules(c.Request), rules(c.Answer)))
	}
	for _, a := range set.AVPs {
		line := fmt.Sprintf("%s %d/%d %x %v%s", a.Name, a.ID.Vendor, a.ID.Code, a.Flags, a.Type, rules(a.Members))
		for _, v := range a.Values {
			line += fmt.Sprintf(" %s=%d", v.Name, v.Number)
		}
		lines = append(lines, line)
	}
	return lines
}

func writeFiles(t *testing.T, files map[string]string) (folder string) {
	folder = t.TempDir()
	for name, text := range files {
		path := filepath.Join(folder, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return folder
}

func sample(tb testing.TB, name string) string {
	text, err := os.ReadFile(filepath.Join("testdata", name))
	if err != nil {
		tb.Fatal(err)
	}
	return string(text)
}

func TestLoadAsSaved(t *testing.T) {
	want := map[string][]string{
		"wireshark.xml": {
			"Acme Metering {16777999 32473 false}",
			"Meter-Reading 16777999/8388999;",
			"Meter-State 32473/1001 40 Enumerated IDLE=0 Café open=1 OTHER=-1",
			"Meter-Serial 32473/1002 0 UTF8String",
			"Meter-Address 32473/1003 0 Address",
			"Meter-Old-Address 32473/8 0 OctetString",
			"Meter-Report 32473/1004 40 Grouped",
		},
		"go-diameter.xml": {
			"Acme Metering {16777999 32473 true}",
			"Meter-Reading 16777999/8388999 1*1:Session-Id 2*-1:Meter-Report; 0*1:Result-Code",
			"Meter-State 32473/1001 40 Enumerated IDLE=0 Café open=1",
			"Meter-Report 32473/1004 0 Grouped 1*1:Meter-State",
		},
	}
	for how, save := range map[string]func(string) string{
		"plain":        func(s string) string { return s },
		"BOM and CRLF": func(s string) string { return "\ufeff\r\n" + strings.ReplaceAll(s, "\n", "\r\n") },
		"Latin-1":      strings.NewReplacer("UTF-8", "ISO-8859-1", "é", "\xe9").Replace,
		"UTF-16": func(s string) string {
			var b []byte
			for _, u := range utf16.Encode([]rune("\ufeff" + strings.ReplaceAll(s, "UTF-8", "UTF-16"))) {
				b = append(b, byte(u), byte(u>>8))
			}
			return string(b)
		},
	} {
		files := map[string]string{}
		for _, name := range []string{"wireshark.xml", "vendors/acme.xml", "go-diameter.xml"} {
			files[name] = save(sample(t, name))
		}
		folder := writeFiles(t, files)
		for name, want := range want {
			set, err := Load(filepath.Join(folder, name))
			if err != nil {
				t.Fatalf("%s: %v", how, err)
			}
			if diff := cmp.Diff(want, summary(set)); diff != "" {
				t.Errorf("%s, %s: %s", how, name, diff)
			}
		}
	}
}

func TestLoadRefuses(t *testing.T) {
	including := func(path string) string {
		return `<!DOCTYPE d [<!ENTITY e SYSTEM "` + path + `">]>` + "\n<dictionary>\n&e;</dictionary>"
	}
	// tower declares entities that each refer to the one before, times times.
	tower := func(levels, times int, use string) string {
		s := `<!DOCTYPE d [<!ENTITY e0 "">`
		for i := range levels {
			s += fmt.Sprintf(`<!ENTITY e%d "%s">`, i+1, strings.Repeat(fmt.Sprintf("&e%d;", i), times))
		}
		return s + "]>\n" + fmt.Sprintf(use, fmt.Sprintf("&e%d;", levels))
	}
	const typed = `><type type-name="Time"/></avp>`
	for _, c := range []struct{ text, want string }{
		{including("ring.xml"), "ring.xml:2: the entity &e; includes itself"},
		{including("bad.xml"), "bad.xml:2: <avp> has no code"},
		{including("absent.xml"), `main.xml:3: the entity &e; names "absent.xml": no such file`},
		{including("../outside.xml"), "only a relative path below"},
		{including("/outside.xml"), "only a relative path below"},
		{including("http://dictionary.invalid/a.xml"), "only a relative path below"},
		{including("link.xml"), "escapes"},
		{including("."), "not a regular file"},
		{tower(12, 10, "<d>%s</d>"), "main.xml:2: entities expand to more than the limit of 16 MiB"},
		{tower(12, 10, `<d a="%s"/>`), "main.xml:2: entities expand to more"},
		{tower(40, 1, "<d>%s</d>"), "entities nest deeper than the limit of 32"},
		{strings.Repeat("<d>", 1e5), "elements nest deeper than the limit of 32"},
		{"<d>\n&typo;</d>", `main.xml:2: "&typo;" is not a declared entity`},
		{"<d>\n<avp>\n</d>", "main.xml:3: element <avp> closed by </d>"},
		{"<html/>", "not a dictionary"},
		{"<avp name='caf\xe9'/>", "save it as UTF-8"},
		{`<avp name="A" code="4294967296"` + typed, "not a number from 0 to 4294967295"},
		{`<avp name="A" code="1" vendor-id="Acme"` + typed, `no <vendor> declares the vendor-id "Acme"`},
		{`<avp name="A&#x9b;" code="1"` + typed, "printable"},
		{`<avp name="A" code="1"/>`, "A has no <type>"},
		{`<typedefn type-name="T" type-parent="T"/><avp name="A" code="1"><type type-name="T"/></avp>`, `the type "T" is not`},
		{`<command name="C" code="1"><request><rule avp="A" required="yes"/></request></command>`, "not true or false"},
		{`<command name="C" code="1"><request><rule avp="A" min="2" max="1"/></request></command>`, "max below its min"},
	} {
		folder := writeFiles(t, map[string]string{
			"in/main.xml": c.text, "in/ring.xml": "\n&e;", "in/bad.xml": "\n<avp name='A'" + typed,
			"outside.xml": `<avp name="A" code="1"` + typed,
		})
		if err := os.Symlink("../outside.xml", filepath.Join(folder, "in/link.xml")); err != nil {
			t.Fatal(err)
		}
		if _, err := Load(filepath.Join(folder, "in/main.xml")); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.80s: %v, want %q", c.text, err, c.want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, name := range []string{"wireshark.xml", "vendors/acme.xml", "go-diameter.xml"} {
		f.Add([]byte(sample(f, name)))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		set, err := Parse("testdata/fuzzed.xml", text)
		if err != nil {
			if !strings.HasPrefix(err.Error(), "testdata") {
				t.Fatalf("the error names no file: %v", err)
			}
			return
		}
		for _, a := range set.AVPs {
			if a.Name == "" || a.At.Line < 1 || a.Members != nil && a.Type != model.Grouped {
				t.Fatalf("accepted %+v", a)
			}
		}
	})
}
