package peers

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"testing/synctest"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// A conduct is how a puppet treats a request: the result, and how long that takes.
type conduct func(req *wire.Message) (wire.Result, time.Duration)

// Results that stand for no answer.
const (
	ignore wire.Result = iota
	crash
)

func gives(result wire.Result, after time.Duration) conduct {
	return func(*wire.Message) (wire.Result, time.Duration) { return result, after }
}

func sound() conduct { return gives(wire.Success, 20*time.Millisecond) }

// but is c, except for the requests that have this User-Name or Destination-Realm.
func (c conduct) but(mark string, other conduct) conduct {
	return func(req *wire.Message) (wire.Result, time.Duration) {
		if string(req.Find(avp.UserName.ID()).Data()) == mark || string(req.DestinationRealm()) == mark {
			return other(req)
		}
		return c(req)
	}
}

// A puppet is a server that takes every connection, and always answers watchdogs.
type puppet struct {
	name                         string
	conduct                      atomic.Pointer[conduct]
	requests, resent, crashes    atomic.Int64
	watchdogs, deafAfterReopened atomic.Int64
}

func (p *puppet) turn(c conduct) { p.conduct.Store(&c) }

func (w *world) puppet(name string, c conduct) *puppet {
	p, listener := &puppet{name: name}, w.host(name).listener
	p.turn(c)
	go func() {
		for links := 0; ; links++ {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			inService := time.Now().Add(time.Duration(int64(min(links, 1)) * p.deafAfterReopened.Load()))
			go func() {
				defer conn.Close()
				for reader := wire.NewReader(conn, wire.MaxSize); ; {
					req, err := reader.Next()
					if err != nil {
						return
					}
					bytes, after := p.answer(req, inService)
					if req.Release(); after < 0 {
						return
					} else if bytes != nil {
						time.AfterFunc(after, func() { _, _ = conn.Write(bytes) })
					}
				}
			}()
		}
	}()
	return p
}

func (p *puppet) answer(req *wire.Message, inService time.Time) (bytes []byte, after time.Duration) {
	ans, result := wire.NewAnswer(req, p.name, rig.RealmOf(p.name)), wire.Success
	defer ans.Release()
	switch req.Code() {
	case cer:
		ans.Add(avp.AuthApplicationID.With(4))
	case dwr:
		p.watchdogs.Add(1)
	case ccr:
		if p.requests.Add(1); retransmitted(req) {
			p.resent.Add(1)
		}
		if result, after = (*p.conduct.Load())(req); result == crash {
			p.crashes.Add(1)
			return nil, -1
		} else if result == ignore || time.Now().Before(inService) {
			return nil, 0
		}
	}
	ans.SetResult(result)
	return append(bytes, ans.Bytes()...), after
}

// A farm is a relay in front of puppets.
type farm struct {
	*world
	relay   *rig.Node
	servers []*puppet
	route   route.Route
}

// farm relays every realm by r. The last server stands by if r has a Standby that is not nil.
func (w *world) farm(r route.Route, conducts ...conduct) *farm {
	f := &farm{world: w}
	for i, c := range conducts {
		f.servers = append(f.servers, w.puppet(fmt.Sprintf("s%d.home", i), c))
		r.Peers = append(r.Peers, f.servers[i].name)
	}
	all := r.Peers
	if r.Realm, r.Action = route.AnyRealm, route.Relay; r.Standby != nil {
		r.Peers, r.Standby = all[:len(all)-1], all[len(all)-1:]
	}
	f.route, f.relay = r, w.node("r.mid", diamwire.Config{Peers: append(dialled(all...), anyone()...), Routes: []route.Route{r}})
	f.relay.Await(all...)
	return f
}

func withStandby() route.Route { return route.Route{Standby: []string{}} }

func (f *farm) health(server int) diamwire.Health {
	synctest.Wait()
	for _, p := range f.relay.Stats().Peers {
		if p.Host == f.servers[server].name {
			return p.Health
		}
	}
	f.Fatal("no such peer")
	return 0
}

// A caller sends requests to a node, and counts their outcomes.
type caller struct {
	node     *rig.Node
	sessions atomic.Int64
	pending  sync.WaitGroup

	mu       sync.Mutex
	outcomes map[outcome]int
}

func (f *farm) caller(name string) *caller {
	n := f.node(name, diamwire.Config{Peers: dialled("r.mid"), RequestTimeout: time.Minute})
	n.Await("r.mid")
	return &caller{node: n}
}

// pace sends requests, each of a new session, and does not wait for their answers. The fields replace any of their kind.
func (c *caller) pace(requests int, every time.Duration, fields ...avp.Field) {
	for range requests {
		req := request(c.node, fmt.Sprint("session;", c.sessions.Add(1)))
		for _, f := range fields {
			req.Set(f)
		}
		ended := send(context.Background(), c.node, req)
		c.pending.Go(func() {
			o := <-ended
			c.mu.Lock()
			defer c.mu.Unlock()
			if c.outcomes == nil {
				c.outcomes = make(map[outcome]int)
			}
			c.outcomes[o]++
		})
		time.Sleep(every)
	}
}

// settle returns how the requests since the last call have ended, and how many did not get 2001.
func (c *caller) settle() (outcomes map[outcome]int, lost int) {
	c.pending.Wait()
	outcomes, c.outcomes = c.outcomes, nil
	for o, count := range outcomes {
		if o.result != wire.Success {
			lost += count
		}
	}
	return outcomes, lost
}

func (c *caller) lost() int {
	_, lost := c.settle()
	return lost
}

func between[N int | int64 | uint64](w *world, what string, got, least, most N) {
	w.Helper()
	if got < least || got > most {
		w.Errorf("%s: got %d, want %d to %d", what, got, least, most)
	}
}
