package main

import (
	"regexp"
	"strings"
	"testing"
)

func TestDemo(t *testing.T) {
	t.Chdir(t.TempDir())
	status, stdout, stderr := invoke(t, "demo", "-duration", "100ms")
	if status != 0 || stderr != "" {
		t.Fatalf("status %d:\n%s", status, stderr)
	}
	const figures = ` +[1-9]\d* +[1-9]\d* +[\d.]+[µm]?s +[\d.]+[µm]?s +\d+\.\d+$`
	for _, line := range []string{
		`^  Route-Record .* = "cli.r0.example"$`, `^  Origin-Host .* = "ocs.r3.example"$`, `^  Result-Code .* = 2001 `,
		`^      CC-Total-Octets .* = 10485760$`, `^ +1` + figures, `^ +256` + figures,
	} {
		if !regexp.MustCompile("(?m)" + line).MatchString(stdout) {
			t.Errorf("no line matches %s in:\n%s", line, stdout)
		}
	}
	if strings.Contains(stdout, "Unknown") {
		t.Errorf("an AVP has no name in:\n%s", stdout)
	}
}
