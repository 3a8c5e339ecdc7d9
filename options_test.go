package diamwire_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

func TestOptions(t *testing.T) {
	const first, second = "first.home.example", "second.home.example"
	once, trying := diamwire.Options{NoFailover: true}, route.Route{TryTimeout: time.Second}
	for name, c := range map[string]struct {
		options diamwire.Options
		route   route.Route
		fault   string // of the first server
		want    string
		err     error
	}{
		"a lost link":                {fault: "cut", want: second},
		"a lost link, once":          {options: once, fault: "cut", want: first + " sent", err: diamwire.ErrPeerLost},
		"too busy":                   {fault: "busy", want: second},
		"too busy, once":             {options: once, fault: "busy", want: first},
		"a try runs out":             {route: trying, fault: "slow", want: second},
		"a try would run out, once":  {options: once, route: trying, fault: "slow", want: first},
		"a redirect, once":           {options: once, fault: "redirect", want: second},
		"one is avoided":             {options: diamwire.Options{Avoid: []string{"FIRST.home.example"}}, want: second},
		"both are avoided":           {options: diamwire.Options{Avoid: []string{first, second}}, want: " unsent", err: diamwire.ErrNoRoute},
		"avoided in a failover":      {options: diamwire.Options{Avoid: []string{second}}, fault: "cut", want: first + " sent", err: diamwire.ErrPeerLost},
		"avoided through a redirect": {options: diamwire.Options{Avoid: []string{second}}, fault: "redirect", want: first},
		"its own timeout":            {options: diamwire.Options{Timeout: time.Second}, fault: "slow", want: first + " sent", err: diamwire.ErrTimeout},
		"cancelled":                  {fault: "cancel", want: first + " sent", err: context.Canceled},
	} {
		t.Run(name, func(t *testing.T) {
			rig.InLab(t, func(l rig.Lab) {
				ctx, cancel := context.WithCancel(l.Context())
				defer cancel()
				anyone := diamwire.Config{Peers: []diamwire.Peer{{Host: "*"}}}
				l.Start(second, anyone, func(n *diamwire.Node) { n.HandleInline(rig.Gy(), rig.Succeed) })
				l.Start(first, anyone, func(n *diamwire.Node) {
					n.Handle(rig.Gy(), func(_ context.Context, _, ans *wire.Message) error {
						switch c.fault {
						case "busy":
							return wire.TooBusy
						case "redirect":
							ans.Add(avp.RedirectHost.With("aaa://" + second))
							return wire.RedirectIndication
						case "cut":
							l.Network.Cut(first)
						case "cancel":
							cancel()
						}
						time.Sleep(2 * time.Second)
						return nil
					})
				})
				c.route.Realm, c.route.Peers, c.route.Standby = "home.example", []string{first}, []string{second}
				client := l.Start("client.access.example", diamwire.Config{
					Applications: []wire.Application{rig.Gy().Application}, Routes: []route.Route{c.route},
					Peers: []diamwire.Peer{{Host: first, Connect: rig.Address(first)}, {Host: second, Connect: rig.Address(second)}},
				})
				client.Await(first, second)
				req := client.NewSession(rig.Gy())
				req.Add(rig.ToRealm("home.example"))
				ans, err := client.DoWith(ctx, req, c.options)
				defer ans.Release()
				var got string
				if fault, ok := errors.AsType[*diamwire.RequestError](err); ok {
					got = fault.Peer + map[bool]string{true: " sent", false: " unsent"}[fault.Sent]
				} else if err == nil {
					got = string(ans.OriginHost())
				}
				if got != c.want || !errors.Is(err, c.err) {
					l.Errorf("got %q with %v, want %q with %v", got, err, c.want, c.err)
				}
				time.Sleep(3 * time.Second)
			})
		})
	}
}

func TestBackEndsFailureIsNotPassedOnUnexplained(t *testing.T) {
	for _, c := range []struct {
		result, without wire.Result
		explanation     avp.Field
	}{
		{wire.RedirectIndication, wire.UnableToDeliver, avp.RedirectHost.With("aaa://other.example")},
		{wire.RealmRedirectIndication, wire.UnableToDeliver, avp.RedirectRealm.With("other.example")},
		{wire.MissingAVP, wire.UnableToComply, avp.FailedAVP.With(avp.Append(nil, avp.UserName.With("")))},
		{wire.InvalidAVPValue, wire.UnableToComply, avp.FailedAVP.With(avp.Append(nil, avp.UserName.With("x")))},
	} {
		rig.InLab(t, func(l rig.Lab) {
			n := l.Start("server.home.example", diamwire.Config{Peers: []diamwire.Peer{{Host: "*"}}}, func(n *diamwire.Node) {
				n.HandleInline(rig.Gy(), func(_ context.Context, req, ans *wire.Message) error {
					if req.Has(avp.Class.ID()) {
						ans.Add(c.explanation)
					}
					return fmt.Errorf("the back end: %w", c.result)
				})
			})
			p := l.Attach(n, "client.access.example", 4)
			rig.WantResult(l, p.Exchange(p.Request(rig.Gy())), c.without)
			rig.WantResult(l, p.Exchange(p.Request(rig.Gy(), avp.Class.With(nil))), c.result)
			n.WantLogged("lacks the AVP that must explain it")
		})
	}
}
