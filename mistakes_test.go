package diamwire_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/wire"
)

func (l lab) wantReason(got, want error, text string) {
	l.Helper()
	if rig.WantError(l, got, want); !strings.Contains(got.Error(), text) {
		l.Errorf("error %q lacks %q", got, text)
	}
}

func TestNoRouteNamesItsCause(t *testing.T) {
	withBothCallers(t, "no peer", func(l lab, call caller) {
		client := l.start(clientHost, diamwire.Config{})
		l.wantReason(<-call(l.Context(), client, newCCR(client, serverRealm)), diamwire.ErrNoRoute, "no peer is up")
	})
	withBothCallers(t, "another realm or application", func(l lab, call caller) {
		client, _ := l.ask(diamwire.Config{})
		l.wantReason(<-call(l.Context(), client, newCCR(client, "typo.example")), diamwire.ErrNoRoute, "Destination-Realm has no route")
		req := client.NewSession(rig.Command(gx, ccr))
		req.Add(rig.ToRealm(serverRealm))
		l.wantReason(<-call(l.Context(), client, req), diamwire.ErrNoRoute, "advertises the request's application")
	})
}

func TestWaitPeerNamesTheMistake(t *testing.T) {
	inLab(t, func(l lab) {
		ctx, cancel := context.WithTimeout(l.Context(), time.Second)
		defer cancel()
		idle, err := diamwire.New(diamwire.Config{Host: otherHost, Realm: serverRealm, Network: l.Network})
		if err != nil {
			l.Fatal(err)
		}
		l.wantReason(idle.WaitPeer(ctx, serverHost), context.DeadlineExceeded, "has not been started")
		client, _ := l.ask(diamwire.Config{})
		l.wantReason(client.WaitPeer(ctx, "typo.example"), context.DeadlineExceeded, "no peer of that name")
	})
}

func TestRelaySaysThatDestinationRealmIsMissing(t *testing.T) {
	inLab(t, func(l lab) {
		_, client, _ := l.relay(diamwire.Config{})
		ans := client.Exchange(client.Request(rig.Command(gy, ccr)))
		rig.WantResult(l, ans, wire.ApplicationUnsupported)
		if text := string(ans.Find(avp.ErrorMessage.ID()).Data()); !strings.Contains(text, "no Destination-Realm") {
			l.Errorf("Error-Message is %q", text)
		}
	})
}
