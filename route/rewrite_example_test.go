package route_test

import (
	"fmt"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

func requestFor(realm string) *wire.Message {
	req := wire.NewRequest(wire.Command{Application: wire.Application{ID: 4}, Code: 272})
	req.Add(avp.SessionID.With("cli.r0.example;1;1"))
	req.Add(avp.DestinationRealm.With(realm))
	return req
}

// A session's first request discovers a proxy, and its second is steered through it.
func ExampleOriginator() {
	proxy := route.PathRecord{Host: "p.r1.example", Realm: "r1.example"}
	server := route.PathRecord{Host: "d.r2.example", Realm: "r2.example"}
	client := route.NewOriginator(route.PathRecord{Host: "cli.r0.example", Realm: "r0.example"}, 1000, 1<<20)
	policy := &route.PathPolicy{Discover: true}

	first := requestFor("r2.example")
	defer first.Release()
	client.Request(first, policy, time.Now())
	fmt.Println("proxy:", route.ForwardPath(first, proxy))
	ans := wire.NewAnswer(first, server.Host, server.Realm)
	defer ans.Release()
	ans.SetResult(wire.Success)
	route.AnswerPath(first, ans, server)
	fmt.Println("client:", client.Answer(first, ans, policy, time.Now()))

	second := requestFor("r2.example")
	defer second.Release()
	client.Request(second, policy, time.Now())
	fmt.Printf("to %s in %s\n", second.DestinationHost(), second.DestinationRealm())
	// Output:
	// proxy: <nil>
	// client: <nil>
	// to p.r1.example in r1.example
}

func ExampleForwardPath() {
	req := requestFor("r1.example")
	defer req.Release()
	req.Begin(avp.ExplicitPath)
	for _, host := range []string{"p.r1.example", "d.r1.example"} {
		req.Begin(avp.ExplicitPathRecord)
		req.Add(avp.ExplicitProxyHost.With(host))
		req.End()
	}
	req.End()

	err := route.ForwardPath(req, route.PathRecord{Host: "p.r1.example"})
	fmt.Printf("to %s, %v\n", req.DestinationHost(), err)
	fmt.Println(route.ForwardPath(req, route.PathRecord{Host: "d.r1.example"}))
	// Output:
	// to d.r1.example, <nil>
	// 3501 DIAMETER_INVALID_PROXY_PATH_STACK
}

func ExampleRedirects() {
	req := requestFor("old.example")
	defer req.Release()
	ans := wire.NewAnswer(req, "ocs.old.example", "old.example")
	defer ans.Release()
	route.OfferRealms(ans, []string{"new.example"}, route.Caching{Usage: avp.RealmAndApplication, Time: time.Hour})

	redirects := route.NewRedirects(1000, 1<<20)
	if realm, err := avp.RedirectRealm.Get(ans.AVPs()); err == nil {
		redirects.Store(req, ans.OriginHost(), realm, route.CachingOf(ans), time.Now())
	}
	if realm, usage := redirects.Find(req, nil, time.Now()); usage != avp.DontCache {
		route.MoveToRealm(req, realm)
	}
	fmt.Printf("%s\n", req.DestinationRealm())
	// Output: new.example
}

func ExamplePriorityPolicy_Apply() {
	req := requestFor("r2.example")
	defer req.Release()
	req.Add(avp.DRMP.With(0))

	partner := route.PriorityPolicy{Trust: route.TrustAll, Remap: map[avp.Priority]avp.Priority{0: 4}}
	partner.Apply(req, "edge.partner.example")
	fmt.Println(route.Priority(req, route.DefaultPriority))

	var stranger route.PriorityPolicy
	stranger.Apply(req, "edge.stranger.example")
	fmt.Println(route.Priority(req, route.DefaultPriority))
	// Output:
	// 4
	// 10
}

func ExampleUndecorate() {
	req := requestFor("visited.example")
	defer req.Release()
	req.Add(avp.UserName.With("home.example!ann@visited.example"))

	route.Undecorate(req)
	fmt.Printf("%s to %s\n", req.Find(avp.UserName.ID()).Data(), req.DestinationRealm())
	// Output: ann@home.example to home.example
}
