package interop

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	godict "github.com/fiorix/go-diameter/v4/diam/dict"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict"
)

func goTool(t *testing.T, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "go", args...)
	var stderr strings.Builder
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("go %s: %v\n%s", args[0], err, &stderr)
	}
	return strings.TrimSpace(string(out))
}

// wantPackage checks that the generator makes a package that compiles.
func wantPackage(t *testing.T, paths ...string) {
	keys := filepath.Join(t.TempDir(), "keys.go")
	goTool(t, append([]string{"run", "github.com/diamwire/diamwire/dict/gen", "-package", "keys", "-o", keys}, paths...)...)
	goTool(t, "build", keys)
}

func TestLoadWiresharkXML(t *testing.T) {
	const path = "/usr/share/wireshark/diameter/dictionary.xml"
	if _, err := os.Stat(path); err != nil {
		t.Skip("Wireshark's dictionaries are not installed")
	}
	d, err := dict.Load(path)
	if err != nil {
		t.Fatal(err)
	}
	if n := len(slices.Collect(d.AVPs())); n < 2500 {
		t.Errorf("only %d AVPs", n)
	}
	// This one comes from an included file.
	if def := d.AVP(avp.ID{Code: 131072, Vendor: 5771}); def == nil || def.Name != "Cisco-Charging-Rule-Definition" || def.Type != dict.Grouped {
		t.Errorf("Cisco's AVP 131072 is %+v", def)
	}
	wantPackage(t, path)
}

func TestLoadGoDiameterXML(t *testing.T) {
	module := goTool(t, "list", "-m", "-f", "{{.Dir}}", "github.com/fiorix/go-diameter/v4")
	paths, err := filepath.Glob(filepath.Join(module, "diam/dict/testdata/*.xml"))
	if err != nil || len(paths) == 0 {
		t.Fatalf("no dictionaries in %s: %v", module, err)
	}
	for _, path := range paths {
		d, err := dict.Load(path)
		if err != nil {
			t.Fatal(err)
		}
		theirs, err := godict.NewParser(path)
		if err != nil {
			t.Fatal(err)
		}
		for _, app := range theirs.Apps() {
			for _, a := range app.AVP {
				if d.AVP(avp.ID{Code: a.Code, Vendor: a.VendorID}) == nil || d.AVPNamed(strings.TrimSpace(a.Name)) == nil {
					t.Errorf("%s: %s is missing", path, a.Name)
				}
			}
			for _, c := range app.Command {
				if d.Command(app.ID, c.Code) == nil {
					t.Errorf("%s: %s is missing", path, c.Name)
				}
			}
		}
	}
	wantPackage(t, paths...)
}
