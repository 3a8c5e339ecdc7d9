package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// invoke runs a command line to its end.
func invoke(t *testing.T, args ...string) (status int, stdout, stderr string) {
	var out, err strings.Builder
	status = execute(t.Context(), console{strings.NewReader(""), &out, &err}, args)
	return status, out.String(), err.String()
}

func writeConfig(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "node.toml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestCommandLine(t *testing.T) {
	bad := writeConfig(t, "host = 'a.example'\nrealm = 'example'\nwatchdog = '1s'\n")
	for _, c := range []struct {
		args   []string
		status int
		says   string
	}{
		{nil, 2, "Usage: diamwire COMMAND"},
		{[]string{"help"}, 0, "demo"},
		{[]string{"help", "run"}, 0, "-config FILE"},
		{[]string{"demo", "-h"}, 0, "-duration TIME"},
		{[]string{"walk"}, 2, `there is no command "walk"`},
		{[]string{"run"}, 2, "-config is required"},
		{[]string{"run", "-fast"}, 2, "not defined: -fast"},
		{[]string{"run", "node.toml"}, 2, `unexpected argument "node.toml"`},
		{[]string{"decode", "ccr.hex", "-json"}, 2, `"-json" must come before the file`},
		{[]string{"run", "-config", "absent.toml"}, 1, "absent.toml"},
		{[]string{"run", "-config", bad}, 1, "node.toml: line 3: watchdog: must be at least 6s"},
		{[]string{"demo", "-duration", "0s"}, 2, "-duration must be above zero"},
	} {
		status, stdout, stderr := invoke(t, c.args...)
		if c.status == 0 {
			stderr += stdout
		}
		if status != c.status || !strings.Contains(stderr, c.says) {
			t.Errorf("%q: status %d, want %d and %q in:\n%s", c.args, status, c.status, c.says, stderr)
		}
	}
}

func TestEveryCommandHasAnExample(t *testing.T) {
	for _, c := range commands() {
		status, stdout, stderr := invoke(t, "help", c.name)
		if _, example, _ := strings.Cut(stdout+stderr, "\nExample"); status != 0 || !strings.Contains(example, "diamwire "+c.name) {
			t.Errorf("%s: status %d:\n%s%s", c.name, status, stdout, stderr)
		}
	}
}
