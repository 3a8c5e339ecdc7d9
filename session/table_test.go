package session_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict/cc"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/session"
	"github.com/diamwire/diamwire/wire"
)

const (
	home, access = "home.example", "access.example"
	ocs, standby = "ocs." + home, "standby." + home
	pgw          = "pgw." + access
)

func anyone() []diamwire.Peer { return []diamwire.Peer{{Host: "*"}} }

// A server accepts a session for each CCR, and notes how each ends.
type server struct {
	rig.Lab
	node  *rig.Node
	table *session.Table[int]

	mu    sync.Mutex
	ended []string
}

func serve(l rig.Lab, config session.Config[int]) *server {
	s := &server{Lab: l}
	config.OnEnd = func(one *session.Session[int], reason session.Reason) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.ended = append(s.ended, fmt.Sprint(one.ID(), " ", reason))
	}
	s.node = l.Start(ocs, diamwire.Config{Peers: anyone(), Watchdog: time.Hour}, func(n *diamwire.Node) {
		s.table = session.NewTable(n, config)
		n.HandleInline(cc.CreditControl, func(_ context.Context, req, _ *wire.Message) error {
			_, err := s.table.Accept(req, int(req.HopByHop()))
			return err
		})
	})
	l.Cleanup(s.table.Close)
	return s
}

func (s *server) ask(p *peertest.Peer, id string, want wire.Result, fields ...avp.Field) *wire.Message {
	s.Helper()
	req := p.Request(cc.CreditControl)
	for _, f := range append(fields, avp.SessionID.With(id)) {
		req.Set(f)
	}
	ans := p.Exchange(req)
	rig.WantResult(s, ans, want)
	return ans
}

func (s *server) wantEnded(after time.Duration, want ...string) {
	s.Helper()
	time.Sleep(after)
	synctest.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	if slices.Sort(s.ended); !slices.Equal(s.ended, want) {
		s.Errorf("these ended: %q, want %q", s.ended, want)
	}
	s.ended = nil
}

func TestSessionsExpire(t *testing.T) {
	rig.InLab(t, func(l rig.Lab) {
		s := serve(l, session.Config[int]{Idle: 16 * time.Second, Lifetime: 48 * time.Second})
		p := l.Attach(s.node, pgw, 4)
		for _, id := range []string{"quiet", "busy", "renewed", "short", "done"} {
			s.ask(p, id, wire.Success)
		}
		s.table.Get("renewed").SetLifetime(time.Hour)
		s.table.Get("short").SetLifetime(time.Second)
		done := s.table.Get("done")
		done.End()
		done.End()
		s.wantEnded(3*time.Second, "done ended", "short expired")
		for _, want := range [][]string{nil, {"quiet idle"}, nil, nil, {"busy expired"}} {
			s.ask(p, "busy", wire.Success)
			s.table.Get("renewed").NewRequest(cc.ReAuth).Release()
			s.wantEnded(10*time.Second, want...)
		}
		rig.Equal(l, "sessions", len(slices.Collect(s.table.All())), 1)
		s.wantEnded(7*time.Second, "renewed idle")
		rig.Equal(l, "sessions", s.table.Len(), 0)
	})
}

func TestOverdueSessionIsNeverFound(t *testing.T) {
	rig.InLab(t, func(l rig.Lab) {
		s := serve(l, session.Config[int]{})
		s.ask(l.Attach(s.node, pgw, 4), "s", wire.Success)
		s.table.Get("s").SetLifetime(time.Millisecond)
		time.Sleep(time.Millisecond)
		rig.Equal(l, "the session", s.table.Get("s"), nil)
		s.wantEnded(time.Minute, "s expired")
	})
}

func TestAcceptIsBoundedAndChecks(t *testing.T) {
	rig.InLab(t, func(l rig.Lab) {
		s := serve(l, session.Config[int]{Max: 2})
		p := l.Attach(s.node, pgw, 4)
		first := s.ask(p, "a", wire.Success).HopByHop()
		s.ask(p, "b", wire.Success)
		s.ask(p, "c", wire.TooBusy)
		s.ask(p, "a", wire.Success)
		rig.Equal(l, "a repeated session's value", s.table.Get("a").Value, int(first))
		s.table.Get("b").End()
		s.ask(p, "", wire.MissingAVP)
		s.ask(p, string(make([]byte, 1025)), wire.InvalidAVPValue)
		s.ask(p, "c", wire.InvalidAVPValue, avp.OriginHost.With("two words"))
		s.ask(p, "c", wire.Success)
		_, err := s.table.Find(p.Request(cc.CreditControl, avp.SessionID.With("b")))
		rig.WantError(l, err, wire.UnknownSessionID)
	})
}

func TestRestartEndsOnlyThatHostsOldSessions(t *testing.T) {
	rig.InLab(t, func(l rig.Lab) {
		const far = "far." + access
		s := serve(l, session.Config[int]{})
		var restarts []string
		defer s.node.OnRestart(func(host string, id uint32) { restarts = append(restarts, fmt.Sprint(host, " ", id)) })()
		connect := func(id uint32) *peertest.Peer {
			p := l.Dial(s.node.Address(), pgw)
			cer := p.CER(4)
			cer.Add(avp.OriginStateID.With(id))
			p.Exchange(cer)
			time.Sleep(time.Second)
			return p
		}
		hangUp := func(p *peertest.Peer) {
			_ = p.Conn.Close()
			time.Sleep(time.Second)
		}
		p := connect(7)
		rig.Equal(l, "its id in Stats", s.node.Status(pgw).OriginStateID, 7)
		s.ask(p, "old", wire.Success)
		s.ask(p, "behind", wire.Success, avp.OriginHost.With(far), avp.OriginStateID.With(1))
		for _, id := range []uint32{7, 0, 6} {
			hangUp(p)
			p = connect(id)
		}
		s.wantEnded(0)
		hangUp(p)
		p = connect(8)
		s.wantEnded(0, "old restarted")

		s.ask(p, "new", wire.Success, avp.OriginHost.With("FAR."+access), avp.OriginStateID.With(2))
		s.wantEnded(time.Second, "behind restarted")
		rig.Equal(l, "the restarts", fmt.Sprint(restarts), fmt.Sprint([]string{pgw + " 8", "FAR." + access + " 2"}))
		rig.Equal(l, "sessions", s.table.Len(), 1)
	})
}

func TestSessionMakesItsRequestsInBothDirections(t *testing.T) {
	rig.InLab(t, func(l rig.Lab) {
		const relay = "dra.core.example"
		s := serve(l, session.Config[int]{})
		l.Start(standby, diamwire.Config{Peers: anyone()}, func(n *diamwire.Node) { n.HandleInline(cc.CreditControl, rig.Succeed) })
		l.Start(relay, diamwire.Config{
			Peers:  append(anyone(), diamwire.Peer{Host: ocs, Connect: rig.Address(ocs)}, diamwire.Peer{Host: standby, Connect: rig.Address(standby)}),
			Routes: []route.Route{rig.RelayTo(home, ocs, standby)},
		}).Await(ocs, standby)
		var table *session.Table[string]
		l.Start(pgw, diamwire.Config{Peers: []diamwire.Peer{{Host: relay, Connect: rig.Address(relay)}}}, func(n *diamwire.Node) {
			table = session.NewTable(n, session.Config[string]{})
			n.HandleInline(cc.ReAuth, func(_ context.Context, req, _ *wire.Message) error {
				_, err := table.Find(req)
				if id, _ := avp.AuthApplicationID.Get(req.AVPs()); id != 4 {
					return errors.New("no application")
				}
				return err
			})
		}).Await(relay)
		defer table.Close()
		do := func(ans *wire.Message, err error) string {
			rig.Must(l, err)
			defer ans.Release()
			rig.WantResult(l, ans, wire.Success)
			return string(ans.OriginHost())
		}
		for range 4 {
			ours, err := table.Open(cc.Application, home, "")
			rig.Must(l, err)
			first := do(ours.Do(l.Context(), ours.NewRequest(cc.CreditControl)))
			for range 3 {
				rig.Equal(l, "the server of a later request", do(ours.Do(l.Context(), ours.NewRequest(cc.CreditControl))), first)
			}
		}
		rig.Equal(l, "sessions at one of two servers", s.table.Len(), 2)
		for theirs := range s.table.All() {
			rig.Equal(l, "who answers the RAR", do(theirs.Do(l.Context(), theirs.NewRequest(wire.Command{Code: wire.CodeReAuth}))), pgw)
		}
	})
}

func TestRequestsNameTheApplicationAsTheFirstDid(t *testing.T) {
	vendors := avp.Append(avp.Append(nil, avp.VendorID.With(10415)), avp.AuthApplicationID.With(4))
	for _, named := range []avp.Field{avp.AuthApplicationID.With(4), avp.AcctApplicationID.With(4), avp.VendorSpecificApplicationID.With(vendors)} {
		rig.InLab(t, func(l rig.Lab) {
			s := serve(l, session.Config[int]{})
			s.ask(l.Attach(s.node, pgw, 4), "s", wire.Success, named)
			req, want := s.table.Get("s").NewRequest(cc.ReAuth), avp.Append(nil, named)
			defer req.Release()
			if got := req.Bytes(); req.Err() != nil || !slices.Equal(got[len(got)-len(want):], want) {
				l.Errorf("the request is %x, and should end with %x", got, want)
			}
		})
	}
}

func TestOnEndRunsWithinNoLookUp(t *testing.T) {
	rig.InLab(t, func(l rig.Lab) {
		node := l.Start(ocs, diamwire.Config{})
		held, ended := make(chan struct{}, 1), 0 // a lock of the product's
		table := session.NewTable(node.Node, session.Config[int]{Max: 1, OnEnd: func(*session.Session[int], session.Reason) {
			held <- struct{}{}
			ended++
			<-held
		}})
		defer table.Close()
		req := node.NewSession(cc.CreditControl)
		defer req.Release()
		old, err := table.Accept(req, 1)
		rig.Must(l, err)
		old.SetLifetime(0)
		old.SetLifetime(time.Hour) // too late

		held <- struct{}{}
		rig.Equal(l, "the overdue session", table.Get(old.ID()), nil)
		next, err := table.Accept(req, 2)
		rig.Must(l, err)
		rig.Equal(l, "the value under its id", next.Value, 2)
		<-held
		time.Sleep(time.Minute)
		synctest.Wait()
		rig.Equal(l, "sessions that ended", ended, 1)
		rig.Equal(l, "the session that is left", table.Get(old.ID()), next)
	})
}

func TestSweepSurvivesOnEnd(t *testing.T) {
	rig.InLab(t, func(l rig.Lab) {
		node := l.Start(ocs, diamwire.Config{})
		var table *session.Table[int]
		table = session.NewTable(node.Node, session.Config[int]{Idle: time.Second, OnEnd: func(s *session.Session[int], _ session.Reason) {
			if s.End(); s.Value == 0 {
				_, _ = table.Open(cc.Application, home, 1)
				panic("a test's OnEnd")
			}
		}})
		defer table.Close()
		_, err := table.Open(cc.Application, home, 0)
		rig.Must(l, err)
		for _, want := range []int{1, 0} {
			time.Sleep(1500 * time.Millisecond)
			rig.Equal(l, "sessions", table.Len(), want)
		}
	})
}

func TestTableUnderConcurrentUse(t *testing.T) {
	rig.InLab(t, func(l rig.Lab) {
		s := serve(l, session.Config[int]{Idle: 20 * time.Millisecond})
		var users sync.WaitGroup
		var seen sync.Map
		for user := range 8 {
			users.Go(func() {
				for i := range 300 {
					req := s.node.NewRequest(cc.CreditControl, fmt.Sprint((i*(user+1))%50))
					one, err := s.table.Accept(req, 0)
					if err != nil {
						l.Error(err)
						return
					}
					req.Set(avp.OriginHost.With(fmt.Sprint("host", i%3, ".", access)))
					one.Learn(req)
					req.Release()
					if i%11 == user {
						one.SetLifetime(time.Duration(user) * time.Millisecond)
					}
					one.Lock()
					one.Value++
					seen.Store(one, nil)
					one.Unlock()
					if time.Sleep(time.Millisecond); i%7 == user {
						one.End()
					}
				}
			})
		}
		p := l.Attach(s.node, pgw, 4)
		for id := range uint32(100) { // each is a restart of a host that has some of the sessions
			s.ask(p, fmt.Sprint("news", id), wire.Success, avp.OriginHost.With("host0."+access), avp.OriginStateID.With(id+1))
			time.Sleep(3 * time.Millisecond)
		}
		users.Wait()
		time.Sleep(time.Second)
		synctest.Wait()
		began := 100
		for range seen.Range {
			began++
		}
		rig.Equal(l, "calls of OnEnd", len(s.ended), began)
		rig.Equal(l, "sessions", s.table.Len(), 0)
	})
}
