package limits

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func TestInstall(t *testing.T) {
	if os.Getenv("DIAMWIRE_INSTALL") == "" {
		t.Skip("it compiles the command twice: run make test-install")
	}
	const module = "github.com/diamwire/diamwire"
	run := func(t *testing.T, folder string, env []string, command ...string) string {
		t.Helper()
		var problems strings.Builder
		cmd := exec.CommandContext(t.Context(), command[0], command[1:]...)
		cmd.Dir, cmd.Env, cmd.Stderr = folder, append(os.Environ(), env...), &problems
		out, err := cmd.Output()
		if err != nil {
			t.Fatalf("%s: %v\n%s%s", strings.Join(command, " "), err, out, &problems)
		}
		return strings.TrimSpace(string(out))
	}
	clone := t.TempDir()
	run(t, ".", nil, "git", "clone", "--quiet", run(t, ".", nil, "git", "rev-parse", "--show-toplevel"), clone)
	run(t, clone, nil, "git", "checkout", "--quiet", "-B", "trial")
	downloads := filepath.Join(run(t, ".", nil, "go", "env", "GOMODCACHE"), "cache", "download")

	for _, c := range []struct {
		name, folder, target string
		env                  []string
	}{
		{"from a clone", clone, "./cmd/diamwire", []string{"GOPROXY=off", "GONOPROXY=none"}},
		// A module cache of its own keeps this commit out of the real one, which serves the dependencies.
		{"from a git URL", t.TempDir(), module + "/cmd/diamwire@trial", []string{
			"GOMODCACHE=" + t.TempDir(), "GOPROXY=file://" + filepath.ToSlash(downloads), "GONOPROXY=" + module,
			"GIT_CONFIG_COUNT=1", "GIT_CONFIG_KEY_0=url.file://" + filepath.ToSlash(clone) + ".insteadOf", "GIT_CONFIG_VALUE_0=https://" + module,
		}},
	} {
		t.Run(c.name, func(t *testing.T) {
			bin := t.TempDir()
			offline := []string{"GOBIN=" + bin, "GOFLAGS=-modcacherw", "GOSUMDB=off", "GOWORK=off", "GOTOOLCHAIN=local", "GIT_ALLOW_PROTOCOL=file"}
			run(t, c.folder, append(offline, c.env...), "go", "install", c.target)
			out := run(t, t.TempDir(), nil, filepath.Join(bin, "diamwire"), "demo", "-duration", "100ms")
			if !strings.Contains(out, "Result-Code") || !strings.Contains(out, "2001") {
				t.Errorf("the demo shows no answer:\n%s", out)
			}
		})
	}
}
