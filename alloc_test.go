//go:build !race

package diamwire_test

import (
	"context"
	"errors"
	"runtime"
	"runtime/debug"
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/fixture"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/wire"
)

// wantNoAllocs wants a whole round of calls without one allocation in any
// goroutine. Earlier rounds may fill pools and start workers. A round outlasts
// the sweep of deadlines, so that is counted too.
func wantNoAllocs(t *testing.T, call func()) {
	t.Helper()
	const rounds, leastCalls, leastTime = 30, 200, 60 * time.Millisecond
	defer debug.SetGCPercent(debug.SetGCPercent(-1)) // a collection empties the pools
	var before, after runtime.MemStats
	counts := make([]uint64, rounds)
	for round := range counts {
		runtime.ReadMemStats(&before)
		for calls, began := 0, time.Now(); calls < leastCalls || time.Since(began) < leastTime; calls++ {
			call()
		}
		runtime.ReadMemStats(&after)
		if counts[round] = after.Mallocs - before.Mallocs; counts[round] == 0 {
			return
		}
	}
	t.Errorf("every round allocated: %v", counts)
}

// wantFreeTransactions drives a client with Do, and then with bursts of Send.
// Every request must end as want says: in an answer's result, or in an error.
func wantFreeTransactions(t *testing.T, client *rig.Node, realm string, want error) {
	const burst = 32
	ended := make(chan error, burst)
	done := func(ans *wire.Message, err error) {
		if err == nil {
			if result, _ := errors.AsType[wire.Result](want); ans.Result() == result {
				err = want // making an error of the result would allocate
			} else {
				err = ans.Result()
			}
			ans.Release()
		}
		ended <- err
	}
	check := func(t *testing.T) {
		if err := <-ended; !errors.Is(err, want) {
			t.Fatalf("a request ended with %v, want %v", err, want)
		}
	}
	t.Run("Do", func(t *testing.T) {
		wantNoAllocs(t, func() {
			done(client.Do(t.Context(), newCCR(client, realm)))
			check(t)
		})
	})
	t.Run("Send", func(t *testing.T) {
		wantNoAllocs(t, func() {
			for range burst {
				req := fixture.BuildCCR()
				req.Set(rig.ToRealm(realm))
				if err := client.Send(t.Context(), req, done); err != nil {
					done(nil, err)
				}
			}
			for range burst {
				check(t)
			}
		})
	})
}

func readAndAnswer(_ context.Context, req, ans *wire.Message) error {
	sum, err := fixture.ReadAll(req)
	ans.Add(avp.AccountingSubSessionID.With(sum))
	return err
}

func TestServerAllocs(t *testing.T) {
	for _, kind := range handlerKinds() {
		t.Run(kind.name, func(t *testing.T) {
			client, server := chain{ip: "127.0.0.1"}.start(t)
			kind.register(server.Node, rig.Gy(), readAndAnswer)
			wantFreeTransactions(t, client, serverRealm, wire.Success)
		})
	}
}

func TestAgentAllocs(t *testing.T) {
	steered := []string{"absent.r3.example", serverHost}
	for name, proxy := range map[string]diamwire.Proxy{
		"relay": {},
		"proxy": {
			Request: func(_ context.Context, req *wire.Message) (diamwire.Verdict, error) {
				req.Set(avp.OriginHost.With("a-longer-name.r0.example"))
				return diamwire.Verdict{Peers: steered}, nil
			},
			Answer: func(_ context.Context, _, ans *wire.Message) error {
				ans.Set(avp.OriginHost.With(relayHost))
				return nil
			},
		},
	} {
		t.Run(name, func(t *testing.T) {
			client, server := chain{ip: "127.0.0.1", agent: &diamwire.Config{Proxy: proxy}}.start(t)
			server.HandleInline(rig.Gy(), readAndAnswer)
			wantFreeTransactions(t, client, serverRealm, wire.Success)
		})
	}
}

func TestTracingAndCountingAllocs(t *testing.T) {
	watched := diamwire.Config{CountAnswers: true, Trace: func(diamwire.Traced) {}}
	client, server := chain{ip: "127.0.0.1", agent: &watched, server: watched}.start(t)
	server.Handle(rig.Gy(), readAndAnswer)
	wantFreeTransactions(t, client, serverRealm, wire.Success)
}

func TestRefusalAllocs(t *testing.T) {
	oneQueued := diamwire.Config{Limits: diamwire.Limits{QueueRequests: 1}}
	oneWorker := diamwire.Config{Limits: diamwire.Limits{Workers: 1, Backlog: 1}}
	for _, c := range []struct {
		name  string
		chain chain
		held  int // requests that take up all the room
		realm string
		want  error
	}{
		{"client overloaded", chain{client: oneQueued}, 1, serverRealm, diamwire.ErrOverload},
		{"relay overloaded", chain{agent: &oneQueued}, 1, serverRealm, wire.TooBusy},
		{"server overloaded", chain{server: oneWorker}, 2, serverRealm, wire.TooBusy},
		{"no route at the client", chain{}, 0, "r9.example", diamwire.ErrNoRoute},
		{"no route at the relay", chain{agent: new(diamwire.Config)}, 0, "r9.example", wire.UnableToDeliver},
	} {
		t.Run(c.name, func(t *testing.T) {
			c.chain.ip = "127.0.0.1"
			client, server := c.chain.start(t)
			entered := make(chan struct{}, 2)
			server.Handle(rig.Gy(), func(context.Context, *wire.Message, *wire.Message) error {
				entered <- struct{}{}
				<-t.Context().Done()
				return nil
			})
			for i := range c.held {
				callSend(context.Background(), client, newCCR(client, serverRealm))
				if i == 0 {
					<-entered
				}
			}
			wantFreeTransactions(t, client, c.realm, c.want)
		})
	}
}
