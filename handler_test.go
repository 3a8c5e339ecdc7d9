package diamwire_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

func TestHandlerOutcomes(t *testing.T) {
	type handler = func(req, ans *wire.Message) error
	returns := func(err error) handler { return func(_, _ *wire.Message) error { return err } }
	sets := func(result uint32, err error) handler {
		return func(_, ans *wire.Message) error { ans.Add(avp.ResultCode.With(result)); return err }
	}
	userUnknown := wire.ExperimentalResult{Vendor: 10415, Code: 5001}
	for _, c := range []struct {
		name   string
		handle handler
		want   wire.Result
		keeps  bool // the AVPs that the handler added
		blames avp.ID
		logs   string
	}{
		{name: "nil", handle: returns(nil), want: 2001, keeps: true},
		{name: "own result", handle: sets(2002, nil), want: 2002, keeps: true},
		{name: "own protocol error", handle: sets(3004, nil), want: 3004, keeps: true},
		{name: "result", handle: sets(2001, wire.UnknownSessionID), want: 5002, keeps: true},
		{name: "wrapped result", handle: returns(fmt.Errorf("busy: %w", wire.TooBusy)), want: 3004, keeps: true},
		{name: "experimental", handle: sets(2001, userUnknown), want: 5001, keeps: true},
		{name: "missing AVP", want: 5005, blames: avp.UserName.ID(), handle: func(req, _ *wire.Message) error {
			_, err := avp.UserName.Get(req.AVPs())
			return err
		}},
		{name: "short AVP", want: 5014, blames: avp.SessionTimeout.ID(), handle: func(req, _ *wire.Message) error {
			_, err := avp.SessionTimeout.Get(req.AVPs())
			return err
		}},
		{name: "invalid AVP", handle: returns(avp.Invalid(avp.UserName.With("x"))), want: 5004, blames: avp.UserName.ID()},
		{name: "other error", handle: returns(errors.New("disk full")), want: 5012, logs: "disk full"},
		{name: "panic", handle: func(_, _ *wire.Message) error { panic("out of range") }, want: 5012, logs: "out of range"},
		{name: "open group", handle: func(_, ans *wire.Message) error { ans.Begin(avp.ProxyInfo); return nil }, want: 5012, logs: "group"},
		{name: "too large", handle: func(_, ans *wire.Message) error { rig.PadTo(ans, 2<<20); return nil }, want: 5012, logs: "Limits.MessageSize"},
	} {
		for _, kind := range handlerKinds() {
			runInLab(t, c.name+"/"+kind.name, func(l lab) {
				server, client := l.serve(diamwire.Config{}, rig.Succeed)
				kind.register(server.Node, rig.Gy(), func(ctx context.Context, req, ans *wire.Message) error {
					ans.Add(avp.AcctMultiSessionID.With(diamwire.PeerHost(ctx)))
					return c.handle(req, ans)
				})
				for range 2 { // the link lives
					req := awkwardRequest(client, rig.Gy(), rig.ToRealm(serverRealm), avp.Raw(avp.SessionTimeout.ID(), 0, nil))
					ans := client.Exchange(req)
					l.wantAnswer(req, ans, serverHost, c.want)
					if added := rig.Values(ans, avp.AcctMultiSessionID.ID()); slices.Equal(added, []string{clientHost}) != c.keeps {
						l.Errorf("the handler's AVPs are %q", added)
					}
					if failed := avp.AVP(ans.Find(avp.FailedAVP.ID()).Data()); failed.ID() != c.blames {
						l.Errorf("Failed-AVP holds %x", failed)
					}
					if (ans.ExperimentalResult() == userUnknown) != (c.name == "experimental") {
						l.Errorf("Experimental-Result is %v", ans.ExperimentalResult())
					}
				}
				server.WantLogged(c.logs)
				server.WantIdle()
			})
		}
	}
}

// sleepFor is a handler that takes Session-Timeout seconds.
func sleepFor(_ context.Context, req, _ *wire.Message) error {
	seconds, _, err := avp.SessionTimeout.Find(req.AVPs())
	time.Sleep(time.Duration(seconds) * time.Second)
	return err
}

func TestSlowHandlerDelaysNoOther(t *testing.T) {
	for _, later := range []bool{false, true} {
		runInLab(t, fmt.Sprint("later=", later), func(l lab) {
			server, client := l.serve(diamwire.Config{}, sleepFor)
			if later {
				server.HandleLater(rig.Gy(), func(ctx context.Context, req, ans *wire.Message, reply diamwire.Reply) {
					go func() { reply.Send(sleepFor(ctx, req, ans)) }()
				})
			}
			began := time.Now()
			for _, seconds := range []uint32{2, 1, 0} {
				req := client.Request(rig.Gy(), avp.SessionTimeout.With(seconds))
				req.SetHopByHop(seconds)
				client.Send(req)
			}
			for seconds := range uint32(3) {
				if ans := client.Expect(ccr); ans.HopByHop() != seconds || time.Since(began) != time.Duration(seconds)*time.Second {
					l.Errorf("the answer that takes %d s came after %v", ans.HopByHop(), time.Since(began))
				}
			}
		})
	}
}

func TestBacklogIsBounded(t *testing.T) {
	for _, c := range []struct {
		name    string
		seconds uint32
		next    wire.Result
	}{{"its turn comes", 1, wire.Success}, {"it waits past RequestTimeout", 12, wire.TooBusy}} {
		runInLab(t, c.name, func(l lab) {
			server, client := l.serve(diamwire.Config{Limits: diamwire.Limits{Workers: 1, Backlog: 1}}, sleepFor)
			client.Send(client.Request(rig.Gy(), avp.SessionTimeout.With(c.seconds)))
			synctest.Wait()
			client.Send(client.Request(rig.Gy()))
			rig.WantResult(l, client.Exchange(client.Request(rig.Gy())), wire.TooBusy)
			rig.WantResult(l, client.Expect(ccr), c.next)
			rig.WantResult(l, client.Expect(ccr), wire.Success)
			server.WantIdle()
		})
	}
}

func TestOnlyTheFirstReplyCounts(t *testing.T) {
	inLab(t, func(l lab) {
		server, client := l.serve(diamwire.Config{Limits: diamwire.Limits{Backlog: 1}}, rig.Succeed)
		replies := make(chan diamwire.Reply, 1)
		server.HandleLater(rig.Gy(), func(_ context.Context, _, _ *wire.Message, reply diamwire.Reply) { replies <- reply })
		var previous diamwire.Reply
		for range 4 {
			client.Send(client.Request(rig.Gy()))
			reply := <-replies
			previous.Send(wire.UnableToComply)
			rig.WantResult(l, client.Exchange(client.Request(rig.Gy())), wire.TooBusy)
			reply.Send(nil)
			reply.Send(wire.UnableToComply)
			rig.WantResult(l, client.Expect(ccr), wire.Success)
			server.WantIdle()
			previous = reply
		}
	})
}

func TestLocalDelivery(t *testing.T) {
	routes := []route.Route{{Realm: "r4.example", Action: route.Local}, {Realm: "r5.example", Application: gx, Action: route.Answer}}
	for _, c := range []struct {
		name   string
		cmd    wire.Command
		fields []avp.Field
		want   wire.Result
	}{
		{"no destination", rig.Gy(), nil, 2002},
		{"our realm", rig.Gy(), []avp.Field{rig.ToRealm("R3.Example")}, 2002},
		{"our host", rig.Gy(), []avp.Field{rig.ToHost("OCS.r3.example"), rig.ToRealm("r9.example")}, 2002},
		{"a local route", rig.Gy(), []avp.Field{rig.ToRealm("r4.example")}, 2002},
		{"a stand-in route", rig.Command(gx, ccr), []avp.Field{rig.ToRealm("r5.example")}, 2001},
		{"unknown command", rig.Command(gy, 999), []avp.Field{rig.ToRealm(serverRealm)}, 3001},
		{"unknown base command", rig.Command(0, 999), nil, 3001},
		{"unknown application", rig.Command(99, ccr), []avp.Field{rig.ToRealm(serverRealm)}, 3007},
		{"unknown application at our host", rig.Command(99, ccr), []avp.Field{rig.ToHost(serverHost), rig.ToRealm(serverRealm)}, 3007},
		{"another host", rig.Gy(), []avp.Field{rig.ToHost(otherHost), rig.ToRealm(serverRealm)}, 3002},
		{"another host and no realm", rig.Gy(), []avp.Field{rig.ToHost(otherHost)}, 3002},
		{"another realm", rig.Gy(), []avp.Field{rig.ToRealm("r9.example")}, 3003},
	} {
		runInLab(t, c.name, func(l lab) {
			_, client := l.serve(diamwire.Config{Routes: routes}, func(context.Context, *wire.Message, *wire.Message) error { return wire.LimitedSuccess })
			req := awkwardRequest(client, c.cmd, c.fields...)
			l.wantAnswer(req, client.Exchange(req), serverHost, c.want)
			rig.WantResult(l, client.Exchange(client.Request(rig.Gy())), 2002)
		})
	}
}

func TestDuplicateGetsTheFirstAnswer(t *testing.T) {
	inLab(t, func(l lab) {
		calls := make(chan struct{}, 4)
		_, client := l.serve(diamwire.Config{DuplicateWindow: 5 * time.Second}, func(ctx context.Context, req, ans *wire.Message) error {
			calls <- struct{}{}
			return sleepFor(ctx, req, ans)
		})
		req := awkwardRequest(client, rig.Gy(), avp.SessionTimeout.With(1))
		client.Send(req)
		for _, step := range []struct {
			pause          time.Duration
			answers, calls int
		}{{0, 2, 1}, {4 * time.Second, 1, 1}, {2 * time.Second, 1, 2}} {
			time.Sleep(step.pause)
			client.Send(req)
			for range step.answers {
				l.wantAnswer(req, client.Expect(ccr), serverHost, wire.Success)
			}
			if len(calls) != step.calls {
				l.Errorf("%+v: the handler has run %d times", step, len(calls))
			}
		}
	})
}
