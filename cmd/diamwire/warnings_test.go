package main

import (
	"strings"
	"testing"
)

func TestDoubtfulFilesGetWarnings(t *testing.T) {
	dictionary := writeConfig(t, "command 16777214 Change-Plan")
	const request = `{"command":"Credit-Control","avps":[{"name":"MSISDN","value":"491701234567"}]}`
	var said strings.Builder
	con := console{strings.NewReader(request), &said, &said}
	r, err := (&connection{dictionaries: []string{dictionary}}).readRequests(t.Context(), con, "-")
	if err != nil {
		t.Fatal(err)
	}
	r.release()
	for _, want := range []string{"warning: " + dictionary + ":1: Change-Plan belongs to no application", `line 1: MSISDN: "491701234567" is read as hex`} {
		if !strings.Contains(said.String(), want) {
			t.Errorf("want %s in\n%s", want, &said)
		}
	}
	const watchdog = "01000014 80000118 00000000 00000001 00000002"
	if status, _, stderr := decodeInput(t, watchdog, "-dict", dictionary); status != 0 || !strings.Contains(stderr, "no application") {
		t.Errorf("decode has status %d and %q", status, stderr)
	}
}
