//go:build !race

package main

import (
	"strings"
	"testing"
)

func TestFreshRequestAllocs(t *testing.T) {
	input, err := new(connection).readRequests(t.Context(), console{in: strings.NewReader("")}, ccrFile)
	if err != nil {
		t.Fatal(err)
	}
	defer input.release()
	next := input.fresh(newSessions(idleNode(t)))
	if allocs := testing.AllocsPerRun(1000, func() { next().Release() }); allocs != 0 {
		t.Errorf("%v allocations for each request", allocs)
	}
}
