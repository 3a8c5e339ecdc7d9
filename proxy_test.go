package diamwire_test

import (
	"context"
	"errors"
	"slices"
	"testing"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/wire"
)

func TestProxyRequestHook(t *testing.T) {
	type verdict = diamwire.Verdict
	type hook = func(*wire.Message) (verdict, error)
	steer := func(peers ...string) hook {
		return func(*wire.Message) (verdict, error) { return verdict{Peers: peers}, nil }
	}
	fail := func(err error) hook { return func(*wire.Message) (verdict, error) { return verdict{}, err } }
	edit := func(f avp.Field) hook {
		return func(req *wire.Message) (verdict, error) { req.Set(f); return verdict{}, nil }
	}
	for _, c := range []struct {
		name     string
		hook     hook
		answerer string
		want     wire.Result
	}{
		{"pass", steer(), serverHost, 2001},
		{"edit the host", edit(rig.ToHost(otherHost)), otherHost, 2001},
		{"edit the realm", edit(rig.ToRealm("r9.example")), relayHost, 3002},
		{"steer", steer("absent.r3.example", otherHost, serverHost), otherHost, 2001},
		{"steer nowhere", steer("absent.r3.example"), relayHost, 3002},
		{"answer", func(req *wire.Message) (verdict, error) {
			return verdict{Handler: func(_ context.Context, _, ans *wire.Message) error {
				ans.SetResult(wire.LimitedSuccess)
				return nil
			}}, nil
		}, relayHost, 2002},
		{"result", fail(wire.AuthorizationRejected), relayHost, 5003},
		{"AVP error", fail(avp.Missing(avp.UserName.With(""))), relayHost, 5005},
		{"other error", fail(errors.New("no database")), relayHost, 5012},
		{"failed edit", func(req *wire.Message) (verdict, error) { req.End(); return verdict{}, nil }, relayHost, 5012},
		{"panic", func(*wire.Message) (verdict, error) { panic("out of range") }, relayHost, 5012},
	} {
		runInLab(t, c.name, func(l lab) {
			agent, client, next := l.relay(diamwire.Config{Proxy: diamwire.Proxy{
				Request: func(ctx context.Context, req *wire.Message) (verdict, error) {
					req.Add(avp.UserName.With(diamwire.PeerHost(ctx)))
					return c.hook(req)
				},
			}})
			if other := l.Attach(agent, otherHost, gy); c.answerer == otherHost {
				next = other
			}
			req := awkwardRequest(client, rig.Gy(), rig.ToRealm(serverRealm))
			client.Send(req)
			if c.answerer != relayHost {
				forwarded := next.Expect(ccr)
				added := slices.Concat(rig.Values(forwarded, avp.UserName.ID()), rig.Values(forwarded, avp.RouteRecord.ID()))
				if !slices.Equal(added, []string{clientHost, clientHost}) {
					l.Errorf("User-Name and Route-Record are %q", added)
				}
				next.Send(next.Answer(forwarded, wire.Success))
			}
			l.wantAnswer(req, client.Expect(ccr), c.answerer, c.want)
			agent.WantIdle()
		})
	}
}

func TestProxyAnswerHook(t *testing.T) {
	for _, c := range []struct {
		name     string
		hook     func(ans *wire.Message) error
		answerer string
		want     wire.Result
	}{
		{"edit", func(*wire.Message) error { return nil }, serverHost, 2001},
		{"result", func(*wire.Message) error { return wire.AuthorizationRejected }, relayHost, 5003},
		{"failed edit", func(ans *wire.Message) error { ans.End(); return nil }, relayHost, 5012},
		{"too large", func(ans *wire.Message) error { rig.PadTo(ans, 2<<20); return nil }, relayHost, 5012},
		{"panic", func(*wire.Message) error { panic("out of range") }, relayHost, 5012},
	} {
		runInLab(t, c.name, func(l lab) {
			agent, client, server := l.relay(diamwire.Config{Proxy: diamwire.Proxy{
				Answer: func(_ context.Context, req, ans *wire.Message) error {
					ans.Add(avp.UserName.WithBytes(req.OriginHost()))
					return c.hook(ans)
				},
			}})
			req := awkwardRequest(client, rig.Gy(), rig.ToRealm(serverRealm))
			_, ans := l.pass(client, server, req)
			l.wantAnswer(req, ans, c.answerer, c.want)
			if user := rig.Values(ans, avp.UserName.ID()); slices.Equal(user, []string{clientHost}) != (c.answerer == serverHost) {
				l.Errorf("User-Name is %q", user)
			}
			agent.WantIdle()
		})
	}
}

// RFC 6733 section 6.2.2.
func TestProxyRemovesItsOwnProxyInfo(t *testing.T) {
	inLab(t, func(l lab) {
		_, client, server := l.relay(diamwire.Config{Proxy: diamwire.Proxy{
			Request: func(_ context.Context, req *wire.Message) (diamwire.Verdict, error) {
				req.Add(proxyInfo(relayHost))
				return diamwire.Verdict{}, nil
			},
		}})
		req := awkwardRequest(client, rig.Gy(), rig.ToRealm(serverRealm))
		forwarded, ans := l.pass(client, server, req)
		if count := len(rig.Values(forwarded, avp.ProxyInfo.ID())); count != 3 {
			l.Errorf("%d Proxy-Info were forwarded", count)
		}
		l.wantAnswer(req, ans, serverHost, wire.Success)

		req = awkwardRequest(client, rig.Gy(), rig.ToRealm("r9.example"))
		l.wantAnswer(req, client.Exchange(req), relayHost, wire.UnableToDeliver)
	})
}
