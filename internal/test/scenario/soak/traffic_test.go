package soak

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// echo returns a request's Class, which is unlike that of any other request.
func echo(_ context.Context, req, ans *wire.Message) error {
	class, err := avp.Class.Get(req.AVPs())
	ans.Add(avp.Class.With(class))
	return err
}

type traffic struct {
	t       *testing.T
	network *network
	paused  atomic.Bool
	// era is odd from the start of a fault until the network is whole again. A
	// session that lies within one even era has no excuse for failing.
	era                    atomic.Int64
	sessions, began, ended atomic.Int64
	complaints             atomic.Int64

	mu     sync.Mutex
	counts map[string]int
}

func (tr *traffic) count(what string) {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	tr.counts[what]++
}

func (tr *traffic) complain(format string, args ...any) {
	if tr.complaints.Add(1) <= 10 {
		tr.t.Errorf(format, args...)
	}
}

// generate begins a session at each tick, without waiting for earlier ones.
func (tr *traffic) generate(ctx context.Context, every time.Duration) {
	var running sync.WaitGroup
	defer running.Wait()
	ticker := time.NewTicker(every)
	defer ticker.Stop()
	for number := uint64(0); ctx.Err() == nil; number++ {
		<-ticker.C
		if tr.sessions.Add(1) > mostSessions || tr.paused.Load() {
			tr.sessions.Add(-1)
			continue
		}
		running.Go(func() {
			defer tr.sessions.Add(-1)
			tr.runSession(number)
		})
	}
}

type session struct {
	*traffic
	id     string
	era    int64
	random *rand.Rand
}

func (tr *traffic) runSession(number uint64) {
	w, random := tr.network, rand.New(rand.NewPCG(1, number))
	client := pick(random, w.clients...)
	s := session{tr, fmt.Sprintf("%s;1;%d", client.config.Host, number), tr.era.Load(), random}
	realm := pick(random, serverRealm, serverRealm, serverRealm, hostRedirectRealm, realmRedirectRealm)
	server := slices.MaxFunc(w.servers, func(a, b *site) int {
		return cmp.Compare(route.Affinity([]byte(s.id), a.config.Host, 1), route.Affinity([]byte(s.id), b.config.Host, 1))
	})
	if realm == hostRedirectRealm {
		server = w.servers[0]
	}
	s.ask(client, server, 272, avp.DestinationRealm.With(realm))
	s.ask(client, server, wire.CodeAccounting, avp.DestinationRealm.With(realm))
	if random.IntN(4) == 0 {
		s.ask(server, client, wire.CodeReAuth, avp.DestinationRealm.With(clientRealm), avp.DestinationHost.With(client.config.Host))
	}
	s.ask(client, server, wire.CodeSessionTermination, avp.DestinationRealm.With(realm))
}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

// ask sends one request, in one of several ways, and waits for its end.
func (s session) ask(from, to *site, code uint32, fields ...avp.Field) {
	node, size := from.node.Load(), s.random.IntN(600)
	switch chance := s.random.IntN(1000); {
	case chance == 0:
		size = s.random.IntN(1000 << 10)
	case chance < 30:
		size = s.random.IntN(70 << 10)
	}
	mark := fmt.Appendf(nil, "<%d>", s.began.Add(1))
	class := bytes.Repeat(mark, 1+size/len(mark))
	req := node.NewRequest(command(code), s.id)
	for _, f := range append(fields, avp.Class.With(class)) {
		req.Add(f)
	}
	if s.random.IntN(2) == 0 {
		req.Add(avp.DRMP.With(avp.Priority(s.random.IntN(16))))
	}

	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	impatient, soon := true, time.Duration(s.random.IntN(2000))*time.Microsecond
	switch s.random.IntN(20) {
	case 0:
		time.AfterFunc(soon, cancel)
	case 1:
		var stop func()
		ctx, stop = context.WithTimeout(ctx, soon)
		defer stop()
	default:
		impatient = false
	}

	var once atomic.Bool
	endToEnd, ended := req.EndToEnd(), make(chan struct{})
	end := func(ans *wire.Message, err error) {
		defer ans.Release()
		if once.Swap(true) {
			s.complain("request %s ended twice", mark)
			return
		}
		defer close(ended)
		s.ended.Add(1)
		if (ans == nil) == (err == nil) {
			s.complain("request %s ended with both or neither of an answer and an error: %v", mark, err)
			return
		}
		by := ""
		if err == nil {
			echoed, _ := avp.Class.Get(ans.AVPs())
			if ans.Code() != code || ans.EndToEnd() != endToEnd || string(ans.SessionID()) != s.id ||
				ans.Result() == wire.Success && !bytes.Equal(echoed, class) {
				s.complain("request %s of %s got another's answer: %s, %.20s", mark, s.id, ans.SessionID(), echoed)
			}
			by, err = string(ans.OriginHost()), ans.Result()
		}
		s.judge(err, by, to.config.Host, impatient)
	}
	if s.random.IntN(2) == 0 {
		end(node.Do(ctx, req))
	} else if err := node.Send(ctx, req, end); err != nil {
		end(nil, err)
	}
	<-ended
}

func (s session) judge(outcome error, by, want string, impatient bool) {
	kind := outcome
	if _, answered := errors.AsType[wire.Result](outcome); !answered || by == "" {
		kinds := []error{context.Canceled, diamwire.ErrTimeout, diamwire.ErrNoRoute, diamwire.ErrOverload, diamwire.ErrShutdown}
		i := slices.IndexFunc(kinds, func(kind error) bool { return errors.Is(outcome, kind) })
		if i < 0 {
			s.complain("a request of %s ended with an error of no known kind: %v", s.id, outcome)
			return
		}
		kind = kinds[i]
	}
	s.count("ended: " + kind.Error())
	if s.era%2 == 1 || s.era != s.traffic.era.Load() || impatient && (errors.Is(kind, context.Canceled) || errors.Is(kind, diamwire.ErrTimeout)) {
		return
	}
	s.count(heldToTheirServer)
	if !errors.Is(outcome, wire.Success) || by != want {
		s.complain("after %d faults, in a whole network, a request of %s for %s ended with %q from %q", s.era/2, s.id, want, outcome, by)
	}
}
