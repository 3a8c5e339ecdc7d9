package main

import (
	"runtime/debug"
	"strings"
	"testing"
)

func TestCheckListsEveryDoubt(t *testing.T) {
	path := writeConfig(t, "Host = 'a.example'\nrealm = 'example.'\nroute = [{ realm = 'a,b', action = 'answer', application = 'Gx' }]")
	for flags, printed := range map[string]string{"-check": "", "-check -print": `application = 16777238  # "Gx"`} {
		status, stdout, stderr := invoke(t, append([]string{"run", "-config", path}, strings.Fields(flags)...)...)
		lines := strings.Split(stderr, "\n")
		if status != 1 || !strings.Contains(stdout, printed) || len(lines) != 4 || !strings.Contains(lines[0], "line 2") || !strings.Contains(lines[1], "line 3") {
			t.Errorf("%s: status %d:\n%s%s", flags, status, stdout, stderr)
		}
	}
}

func TestWhatCheckPrintsPassesCheck(t *testing.T) {
	status, printed, _ := invoke(t, "run", "-check", "-print", "-config", writeConfig(t, "HOST = 'a.example'\nrealm = 'example'\nlimits.memory = '1GiB'"))
	again, same, stderr := invoke(t, "run", "-print", "-config", writeConfig(t, printed))
	if status != 0 || again != 0 || !strings.Contains(same, "memory = 1073741824\n") {
		t.Errorf("status %d and %d:\n%s%s", status, again, same, stderr)
	}
}

func TestVersion(t *testing.T) {
	if status, stdout, _ := invoke(t, "--version"); status != 0 || !strings.Contains(stdout, ", go1.") {
		t.Errorf("status %d: %s", status, stdout)
	}
	line := describeBuild(&debug.BuildInfo{Main: debug.Module{Version: "v1.2.3"}, Settings: []debug.BuildSetting{
		{Key: "vcs.revision", Value: "0123456789abcdef"}, {Key: "vcs.time", Value: "2030-01-31T12:00:00Z"}, {Key: "vcs.modified", Value: "true"},
	}})
	if !strings.HasPrefix(line, "diamwire v1.2.3, commit 0123456789ab of 2030-01-31T12:00:00Z with changes, go") {
		t.Error(line)
	}
}
