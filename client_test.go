package diamwire_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// A caller starts a request, and its channel gets the error, or else the answer's result.
type caller func(context.Context, *rig.Node, *wire.Message) <-chan error

func outcome(ans *wire.Message, err error) error {
	if err != nil {
		return err
	}
	defer ans.Release()
	return ans.Result()
}

func callDo(ctx context.Context, n *rig.Node, req *wire.Message) <-chan error {
	ended := make(chan error, 1)
	go func() { ended <- outcome(n.Do(ctx, req)) }()
	return ended
}

func callSend(ctx context.Context, n *rig.Node, req *wire.Message) <-chan error {
	ended := make(chan error, 1)
	end := func(ans *wire.Message, err error) {
		ended <- outcome(ans, err)
		close(ended) // a second end panics
	}
	if err := n.Send(ctx, req, end); err != nil {
		end(nil, err)
	}
	return ended
}

func withBothCallers(t *testing.T, name string, test func(lab, caller)) {
	runInLab(t, name+"/Do", func(l lab) { test(l, callDo) })
	runInLab(t, name+"/Send", func(l lab) { test(l, callSend) })
}

func TestAnswersFindTheirRequests(t *testing.T) {
	withBothCallers(t, "in reverse", func(l lab, call caller) {
		client, server := l.ask(diamwire.Config{})
		results := []wire.Result{wire.Success, wire.UnknownSessionID, wire.TooBusy}
		var calls []<-chan error
		var answers []*wire.Message
		ids, sessions := make(map[uint32]bool), make(map[string]bool)
		for _, result := range results {
			calls = append(calls, call(l.Context(), client, newCCR(client, serverRealm)))
			req := server.Expect(ccr)
			if string(req.OriginHost()) != clientHost || string(req.OriginRealm()) != "r0.example" || req.Has(avp.RouteRecord.ID()) {
				l.Errorf("the request is %x", req.Bytes())
			}
			ids[req.EndToEnd()], sessions[string(req.SessionID())] = true, true
			answers = append(answers, server.Answer(req, result))
		}
		if len(ids) != len(results) || len(sessions) != len(results) {
			l.Errorf("identifiers repeat: %v, %v", ids, sessions)
		}
		for _, ans := range slices.Backward(answers) {
			server.Send(ans)
		}
		for i, result := range results {
			rig.WantError(l, <-calls[i], result)
		}
		client.WantIdle()
	})
}

func TestTimeoutAndCancellation(t *testing.T) {
	for _, c := range []struct {
		name                           string
		configured, deadline, cancelAt time.Duration
		after                          time.Duration
		want                           error
	}{
		{name: "default", after: 10 * time.Second, want: diamwire.ErrTimeout},
		{name: "configured", configured: time.Second, after: time.Second, want: diamwire.ErrTimeout},
		{name: "near deadline", deadline: time.Second, after: time.Second, want: diamwire.ErrTimeout},
		{name: "far deadline", deadline: 15 * time.Second, after: 15 * time.Second, want: context.DeadlineExceeded},
		{name: "cancelled", cancelAt: 2 * time.Second, after: 2 * time.Second, want: context.Canceled},
	} {
		withBothCallers(t, c.name, func(l lab, call caller) {
			client, server := l.ask(diamwire.Config{RequestTimeout: c.configured})
			ctx, cancel := context.WithCancel(l.Context())
			defer cancel()
			if c.cancelAt > 0 {
				time.AfterFunc(c.cancelAt, cancel)
			}
			if c.deadline > 0 {
				var stop func()
				ctx, stop = context.WithTimeout(ctx, c.deadline)
				defer stop()
			}
			began := time.Now()
			ended := call(ctx, client, newCCR(client, serverRealm))
			req := server.Expect(ccr)
			rig.WantError(l, <-ended, c.want)
			if took := time.Since(began); took < c.after || took > c.after+50*time.Millisecond {
				l.Errorf("it ended after %v, want %v", took, c.after)
			}

			time.Sleep(time.Second)
			server.Send(server.Answer(req, wire.Success))
			client.WantIdle()
			if late := client.Stats().Peers[0].Unmatched; late != 1 {
				l.Errorf("%d late answers were counted", late)
			}
		})
	}
}

func TestErrorKinds(t *testing.T) {
	kinds := []error{diamwire.ErrTimeout, diamwire.ErrNoRoute, diamwire.ErrOverload, diamwire.ErrShutdown, context.Canceled}
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	for _, name := range []string{"silence", "other realm", "other application", "lost", "full", "stopped", "cut short", "cancelled"} {
		withBothCallers(t, name, func(l lab, call caller) {
			client, server := l.ask(diamwire.Config{Limits: diamwire.Limits{QueueRequests: 1}})
			ctx, realm, cmd, meanwhile := l.Context(), serverRealm, rig.Gy(), func() {}
			var want error
			switch name {
			case "silence":
				want = diamwire.ErrTimeout
			case "other realm":
				want, realm = diamwire.ErrNoRoute, "r9.example"
			case "other application":
				want, cmd = diamwire.ErrNoRoute, rig.Command(gx, ccr)
			case "lost":
				want, meanwhile = diamwire.ErrNoRoute, func() { _ = server.Conn.Close() }
			case "full":
				want = diamwire.ErrOverload
				callSend(ctx, client, newCCR(client, realm))
			case "stopped":
				want = diamwire.ErrShutdown
				rig.WantError(l, client.Shutdown(ctx), nil)
			case "cut short":
				want, meanwhile = diamwire.ErrShutdown, func() { rig.WantError(l, client.Shutdown(ended), context.Canceled) }
			case "cancelled":
				want = context.Canceled
				var cancel func()
				ctx, cancel = context.WithCancel(ctx)
				cancel()
			}
			req := client.NewRequest(cmd, "s;1")
			req.Add(rig.ToRealm(realm))
			result := call(ctx, client, req)
			synctest.Wait()
			meanwhile()
			err := <-result
			for _, kind := range kinds {
				if is := errors.Is(err, kind); is != errors.Is(want, kind) {
					l.Errorf("errors.Is(%v, %v) = %v", err, kind, is)
				}
			}
		})
	}
}

func TestUnsendableRequests(t *testing.T) {
	for reason, spoil := range map[string]func(*wire.Message){
		"not a request":       func(m *wire.Message) { m.SetFlags(0) },
		"Limits.MessageSize":  func(m *wire.Message) { rig.PadTo(m, 1<<20+4) },
		"begun and not ended": func(m *wire.Message) { m.Begin(avp.ProxyInfo) },
	} {
		runInLab(t, reason, func(l lab) {
			client, _ := l.ask(diamwire.Config{})
			req := newCCR(client, serverRealm)
			spoil(req)
			err := outcome(client.Do(l.Context(), req))
			if sent := client.Stats().Peers[0].RequestsSent; sent != 0 || !strings.Contains(err.Error(), reason) {
				l.Errorf("%d requests were sent, and the error is: %v", sent, err)
			}
		})
	}
}

func TestOwnRequestsAreRouted(t *testing.T) {
	inLab(t, func(l lab) {
		client, server := l.ask(diamwire.Config{Routes: []route.Route{{Realm: "r5.example", Peers: []string{serverHost}}}})
		agent := l.Attach(client, relayHost, wire.RelayApplication)
		for realm, direct := range map[string]bool{serverRealm: true, "r5.example": true, "r9.example": false} {
			to, ended := agent, callSend(l.Context(), client, newCCR(client, realm))
			if direct {
				to = server
			}
			to.Send(to.Answer(to.Expect(ccr), wire.Success))
			rig.WantError(l, <-ended, wire.Success)
		}
		// A route for its own requests does not make it a relay.
		rig.WantResult(l, agent.Exchange(agent.Request(rig.Gy(), rig.ToRealm("r5.example"))), wire.RealmNotServed)
	})
}

func TestShutdownLetsRequestsFinish(t *testing.T) {
	withBothCallers(t, "own request", func(l lab, call caller) {
		client, server := l.ask(diamwire.Config{})
		ended, stopped := call(l.Context(), client, newCCR(client, serverRealm)), make(chan error, 1)
		req := server.Expect(ccr)
		go func() { stopped <- client.Shutdown(l.Context()) }()
		time.Sleep(time.Second)
		rig.WantError(l, <-call(l.Context(), client, newCCR(client, serverRealm)), diamwire.ErrShutdown)
		rig.WantResult(l, server.Exchange(server.Request(rig.Gy())), wire.TooBusy)
		server.Send(server.Answer(req, wire.Success))
		rig.WantError(l, <-ended, wire.Success)
		server.Send(server.Answer(server.Expect(wire.CodeDisconnectPeer), wire.Success))
		rig.WantError(l, <-stopped, nil)
	})
}

func TestShutdownWaitsForTheCallbackOfATimeout(t *testing.T) {
	inLab(t, func(l lab) {
		client, server := l.ask(diamwire.Config{})
		called, returned := make(chan struct{}), make(chan struct{})
		rig.WantError(l, client.Send(l.Context(), newCCR(client, serverRealm), func(*wire.Message, error) {
			close(called)
			time.Sleep(time.Second)
			close(returned)
		}), nil)
		<-called
		_ = server.Conn.Close()
		ended, cancel := context.WithCancel(l.Context())
		cancel()
		rig.WantError(l, client.Shutdown(ended), context.Canceled)
		select {
		case <-returned:
		default:
			l.Error("Shutdown returned while a callback ran")
			<-returned
		}
	})
}

func TestIdsOutliveAQuickRestart(t *testing.T) {
	inLab(t, func(l lab) {
		sessions, endToEnds := make(map[string]bool), make(map[uint32]bool)
		const lives, requests = 200, 1000
		for range lives {
			node, err := diamwire.New(diamwire.Config{Host: clientHost, Realm: "r0.example"})
			rig.WantError(l, err, nil)
			for range requests {
				req := node.NewSession(rig.Gy())
				sessions[string(req.SessionID())], endToEnds[req.EndToEnd()] = true, true
				req.Release()
			}
			time.Sleep(time.Millisecond)
		}
		if len(sessions) != lives*requests || len(endToEnds) != lives*requests {
			l.Errorf("%d requests had %d Session-Ids and %d End-to-End ids", lives*requests, len(sessions), len(endToEnds))
		}
	})
}
