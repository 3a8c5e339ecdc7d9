package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

func structgen(args ...string) (stderr string, status int) {
	var errs strings.Builder
	status = run(args, "", &errs)
	return errs.String(), status
}

func save(t *testing.T, name, text string) {
	t.Helper()
	if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

// enterUserModule moves to a module that depends on this one, and has the files of a folder, if one is given.
func enterUserModule(t *testing.T, folder string) {
	root, err := filepath.Abs("../..")
	dir := t.TempDir()
	if err == nil && folder != "" {
		err = os.CopyFS(dir, os.DirFS(folder))
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Chdir(dir)
	t.Setenv("GOWORK", "off")
	t.Setenv("GOPROXY", "off")
	save(t, "go.mod", fmt.Sprintf("module user\n\ngo 1.26.0\n\nrequire github.com/diamwire/diamwire v0.0.0\n\n"+
		"replace github.com/diamwire/diamwire => %q\n", root))
}

// TestUsersPackage runs the tests in testdata/user on what was generated for them.
func TestUsersPackage(t *testing.T) {
	enterUserModule(t, "testdata/user")
	save(t, "every_avp.go", banner+"\nwhat an earlier run left need not compile")
	if stderr, status := structgen("-type", "Every,CCR", "-dict", "acme.dict"); status != 0 {
		t.Fatal(stderr)
	}
	if out, err := exec.CommandContext(t.Context(), "go", "test", "-vet=all", ".").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
}

func TestMistakesHaveTheirLines(t *testing.T) {
	enterUserModule(t, "")
	mistakes := [][2]string{
		{`A string 'avp:"session_id"'`, `did you mean "Session-Id"?`},
		{`B string 'avp:"Acme-Plan"'`, `no AVP is named "Acme-Plan"; -dict`},
		{`C int 'avp:"Result-Code"'`, "Result-Code is Unsigned32, which int cannot hold: use uint32"},
		{`D string 'avp:Session-Id'`, "is not of the form"},
		{`E string 'avp: "Session-Id"'`, "is not of the form"},
		{`F string 'avp:"Session-Id,optional"'`, `"optional" is not an option`},
		{`G string 'avp:"Session-Id,max=2"'`, "max is for a repeated AVP"},
		{`H []string 'avp:"Route-Record,min=3,max=2"'`, "min=3 exceeds max=2"},
		{`I []string 'avp:"Route-Record,max"'`, "needs a count"},
		{`J struct{} 'avp:"Proxy-Info,omitempty"'`, "make an optional group a pointer"},
		{`K time.Time 'avp:"Proxy-Info"'`, "time.Time cannot hold"},
		{`L *T 'avp:"Failed-AVP"'`, "contains itself"},
		{`M Absent 'avp:"User-Name"'`, "undefined: Absent"},
		{`N, O string 'avp:"User-Name"'`, "N already has User-Name"},
		{`P *[]uint32 'avp:"Vendor-Id"'`, "cannot hold"},
		{`*T`, "embed the struct itself"},
		{`Decode bool`, "needs this name"},
	}
	text := "package user\nimport \"time\"\ntype T struct {\n"
	for _, mistake := range mistakes {
		text += strings.ReplaceAll(mistake[0], "'", "`") + "\n"
	}
	save(t, "t.go", text+"}\n")
	stderr, status := structgen("-type", "T,U")
	for i, mistake := range mistakes {
		if !regexp.MustCompile(fmt.Sprintf(`(?m)^t\.go:%d:.*%s`, i+4, regexp.QuoteMeta(mistake[1]))).MatchString(stderr) {
			t.Errorf("line %d, %s, lacks %q", i+4, mistake[0], mistake[1])
		}
	}
	if _, err := os.Stat("t_avp.go"); err == nil || status != 1 || !strings.Contains(stderr, "has no type U") || t.Failed() {
		t.Errorf("status %d, and the file: %v\n%s", status, err, stderr)
	}
	if stderr, _ := structgen("-type", "T", "-o", "t.go"); !strings.Contains(stderr, "t.go was not written by structgen") {
		t.Errorf("asked to write over the source, it said %q", stderr)
	}
}

func TestGeneratedFilesAreFresh(t *testing.T) {
	for _, file := range []string{"../../internal/test/fixture/structs.go", "../../docs/examples/pcrf/main.go"} {
		t.Run(filepath.Base(filepath.Dir(file)), func(t *testing.T) {
			text, err := os.ReadFile(file)
			if err != nil {
				t.Fatal(err)
			}
			args := strings.Fields(string(regexp.MustCompile(`(?m)^//go:generate .*structgen (.*)`).FindSubmatch(text)[1]))
			t.Chdir(filepath.Dir(file))
			kept, _ := filepath.Glob("*_avp.go")
			fresh := filepath.Join(t.TempDir(), kept[0])
			if stderr, status := structgen(append(args, "-o", fresh)...); status != 0 {
				t.Fatal(stderr)
			}
			got, _ := os.ReadFile(kept[0])
			if want, err := os.ReadFile(fresh); err != nil || string(got) != string(want) {
				t.Errorf("%s is stale: run go generate ./... (%v)", kept[0], err)
			}
		})
	}
}
