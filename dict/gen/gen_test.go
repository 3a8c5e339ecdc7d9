package main

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

func gen(args ...string) (stdout, stderr string, status int) {
	var out, errs bytes.Buffer
	status = run(args, &out, &errs)
	return out.String(), errs.String(), status
}

func save(t *testing.T, dir, name, text string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// TestGeneratedPackagesAreFresh follows the go:generate lines, and checks that they use every source.
func TestGeneratedPackagesAreFresh(t *testing.T) {
	directive := regexp.MustCompile(`(?m)^//go:generate go run \.\./gen -package (\w+) -o (\S+) (\S+)$`)
	used := map[string]bool{"base.dict": true} // its keys are package avp
	docs, _ := filepath.Glob("../*/doc.go")
	for _, doc := range docs {
		text, err := os.ReadFile(doc)
		if err != nil {
			t.Fatal(err)
		}
		for _, words := range directive.FindAllStringSubmatch(string(text), -1) {
			name, output, input := words[1], filepath.Join(filepath.Dir(doc), words[2]), words[3]
			used[filepath.Base(input)] = true
			want, stderr, _ := gen("-package", name, input)
			if got, err := os.ReadFile(output); err != nil || string(got) != want {
				t.Errorf("%s is stale: run go generate ./... (%v) %s", output, err, stderr)
			}
			if clash := regexp.MustCompile(`\w+_\w+`).FindString(want); clash != "" {
				t.Errorf("%s has %s: give it a name of its own with \"as\"", output, clash)
			}
		}
	}
	sources, err := os.ReadDir("../sources")
	if err != nil {
		t.Fatal(err)
	}
	for _, source := range sources {
		if !used[source.Name()] {
			t.Errorf("no package is generated from %s", source.Name())
		}
	}
}

func TestNames(t *testing.T) {
	for name, want := range map[string]string{
		"Visited-PLMN-Id": "VisitedPLMNID", "3GPP-IMSI": "TGPPIMSI", "5QI": "X5QI", "eDRX-Cycle-Length": "EDRXCycleLength",
		"Framed-Ip-Address": "FramedIPAddress", "Service-Uri": "ServiceURI", "a b/é.c": "ABC", "*/": "X",
	} {
		if got := exported(joined(name)); got != want {
			t.Errorf("the AVP %q is %s, want %s", name, got, want)
		}
	}
	for name, want := range map[string]string{
		"END_USER_IMSI": "EndUserIMSI", "QOS_CHANGE": "QoSChange", "IPV4_ADDRESS": "IPv4Address", "PLMN_CHANGE": "PLMNChange",
		"3GPP-EPS": "3GPPEPS", "RepositoryData": "RepositoryData", "UNKNOWN_BEARER_ID": "UnknownBearerID",
	} {
		if got := softened(name); got != want {
			t.Errorf("the value %q is %s, want %s", name, got, want)
		}
	}
}

func TestBadUse(t *testing.T) {
	dir := t.TempDir()
	output := filepath.Join(dir, "out.go")
	for _, test := range []struct {
		args   []string
		status int
		want   string
	}{
		{nil, 2, "Usage"},
		{[]string{"-package", "func", "x"}, 2, `"func" cannot be the name of a package`},
		{[]string{"-package", "p", filepath.Join(dir, "absent")}, 1, "absent"},
		{[]string{"-package", "p", save(t, dir, "empty", "# nothing\n")}, 1, "empty: there are no definitions"},
		{[]string{"-package", "p", save(t, dir, "bad", "\navp 1 A Text")}, 1, `bad:2: "Text" is not a type`},
		{[]string{"-package", "p", save(t, dir, "twice", "avp 1 A Time as X\nresult 1 B as X")}, 1, "twice:2: the Go name X is given twice"},
	} {
		_, stderr, status := gen(append([]string{"-o", output}, test.args...)...)
		if status != test.status || !strings.Contains(stderr, test.want) {
			t.Errorf("%q: status %d and %q, want %d and %q", test.args, status, stderr, test.status, test.want)
		}
		if _, err := os.Stat(output); err == nil {
			t.Fatalf("%q wrote a file", test.args)
		}
	}
}

// userModule makes a module that depends on this one, and returns its folder.
func userModule(t *testing.T) string {
	root, err := filepath.Abs("../..")
	if err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	save(t, dir, "go.mod", "module user\n\ngo 1.26.0\n\nrequire github.com/diamwire/diamwire v0.0.0\n\n"+
		"replace github.com/diamwire/diamwire => "+strconv.Quote(root)+"\n")
	return dir
}

func goTool(t *testing.T, dir string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "go", args...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), "GOWORK=off", "GOPROXY=off")
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("go %s: %v\n%s", strings.Join(args, " "), err, out)
	}
	return string(out)
}

func TestUsersPackageWorks(t *testing.T) {
	dir := userModule(t)
	clashes := save(t, dir, "clashes.dict", `application 7 Plan
command 7 Plan
avp 7 Plan Enumerated
	1 A-B, -2 A_B, 3 VALUE
avp 8 plan Unsigned32
	4294967295 ALL
result 4999 PLAN
`)
	xml := save(t, dir, "more.xml", `<diameter><application id="9" name="More">
	<avp name="3GPP-Zone" code="9" vendor-id="32473" must="V,M"><data type="Address"/></avp>
</application></diameter>`)
	_, stderr, status := gen("-package", "acme", "-o", filepath.Join(dir, "acme", "keys.go"), "../testdata/acme.dict", clashes, xml)
	if status != 0 {
		t.Fatal(stderr)
	}
	save(t, dir, "main.go", `package main
import ("fmt"; . "user/acme")
func main() {
	fmt.Println(AcmeTier, AcmeTierGold, AcmePlanID, ChangePlan, AcmePlans, UnknownPlan, TGPPZone)
	fmt.Println(Plan, Plan_8, PlanCommand, PlanApplication, PlanResult, PlanAB, PlanAB_Minus2, PlanValue_3, Plan_8All)
}`)
	want := "{1 32473 64} 2 {2 32473 64} {{16777999 32473 false} 16777214} {16777999 32473 false} 5001 of vendor 32473 {9 32473 64}\n" +
		"{7 0 0} {8 0 0} {{7 0 false} 7} {7 0 false} 4999 1 -2 3 4294967295\n"
	if got := goTool(t, dir, "run", "."); got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}

func TestWiresharksDictionaryTypeChecks(t *testing.T) {
	const path = "/usr/share/wireshark/diameter/dictionary.xml"
	if _, err := os.Stat(path); err != nil {
		t.Skip("Wireshark's dictionaries are not installed")
	}
	dir := userModule(t)
	if _, stderr, status := gen("-package", "all", "-o", filepath.Join(dir, "all.go"), path); status != 0 {
		t.Fatal(stderr)
	}
	save(t, dir, "use.go", "package all\nvar _ = RATType.With(RATTypeEUTRAN)\n")
	goTool(t, dir, "vet", ".") // as strict about types as a build, and much quicker
}

// TestKeysRunNoInitialisation looks for initialisation functions in a linked
// program. The program's own shows that they would be seen.
func TestKeysRunNoInitialisation(t *testing.T) {
	dir := userModule(t)
	save(t, dir, "main.go", `package main
import (
	"github.com/diamwire/diamwire/dict/cc"
	"github.com/diamwire/diamwire/dict/nas"
	"github.com/diamwire/diamwire/dict/tgpp"
)
func init() { println(cc.CreditControl.Code, nas.FilterID.Code, tgpp.RATType.Code, tgpp.ErrorUserUnknown.Code) }
func main() {}`)
	goTool(t, dir, "build", "-o", "program", ".")
	symbols := goTool(t, dir, "tool", "nm", "program")
	if !strings.Contains(symbols, " main.init.0") {
		t.Fatal("the program's own initialisation is not among its symbols")
	}
	if found := regexp.MustCompile(`diamwire/(dict\S*|avp|wire)\.(init|map\.init)\b\S*`).FindAllString(symbols, -1); found != nil {
		t.Errorf("importing keys runs %s", found)
	}
	if linked := regexp.MustCompile(`diamwire/dict/\S+`).FindAllString(symbols, -1); len(linked) == 0 || len(linked) > 4 {
		t.Errorf("the program uses four keys, and links %s", linked)
	}
}

func TestCommandWithoutApplication(t *testing.T) {
	dir := t.TempDir()
	xml := save(t, dir, "acme.xml", `<dictionary><base><command name="Change-Plan" code="16777214"/><command name="Re-Auth" code="258"/>
<avp name="Acme-Tier" code="9001" vendor-bit="must"><type type-name="Time"/></avp></base></dictionary>`)
	_, stderr, status := gen("-package", "p", xml)
	if status != 0 || !strings.Contains(stderr, "acme.xml:1: Change-Plan belongs to no application") ||
		!strings.Contains(stderr, "acme.xml:2: Acme-Tier must have the V bit") {
		t.Errorf("status %d and %q", status, stderr)
	}
	binding := save(t, dir, "bind.dict", "vendor 32473 Acme\napplication 16777999 Plans\ncommand 16777214 Change-Plan")
	for _, files := range [][]string{{xml, binding}, {binding, xml}} {
		stdout, stderr, _ := gen(append([]string{"-package", "p"}, files...)...)
		const want = "ChangePlan = wire.Command{Application: wire.Application{ID: 16777999, Vendor: 32473}, Code: 16777214}"
		if strings.Contains(stderr, "no application") || !strings.Contains(stdout, want) || strings.Count(stdout, "16777214") != 1 {
			t.Errorf("%q and\n%s", stderr, stdout)
		}
	}
}
