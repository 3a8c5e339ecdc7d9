package main

import (
	"strings"
	"testing"
	"testing/synctest"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/internal/test/fixture"
	"github.com/diamwire/diamwire/internal/test/rig"
)

func idleNode(t *testing.T) *diamwire.Node {
	return rig.Start(t, diamwire.Config{Host: defaultHost, Realm: defaultRealm}).Node
}

func TestCommandsThatStartTogetherShareNoSession(t *testing.T) {
	synctest.Test(t, func(t *testing.T) { // the clock stands still
		req, seen := fixture.BuildCCR(), make(map[string]bool)
		defer req.Release()
		for range 2 {
			sessions := newSessions(idleNode(t))
			for range 100 {
				sessions.assign(req)
				id := string(req.SessionID())
				if seen[id] || !strings.HasPrefix(id, defaultHost+";") {
					t.Fatalf("Session-Id %q is repeated, or is not the host's", id)
				}
				seen[id] = true
			}
		}
	})
}
