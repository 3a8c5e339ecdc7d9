package peers

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

func TestTimeoutsAndRetriedResults(t *testing.T) {
	const second = time.Second
	hung, timedOut := gives(ignore, 0), outcome{by: "r.mid", result: wire.UnableToDeliver}
	for name, c := range map[string]struct {
		route         route.Route
		first, second conduct
		host          string
		want          outcome
		took          time.Duration
		resent        int64
	}{
		"the route's timeout, and no resending": {route.Route{Timeout: 2 * second}, hung, sound(), "", timedOut, 2 * second, 0},
		"a timeout longer than the node's":      {route.Route{Timeout: 20 * second}, gives(wire.Success, 15*second), hung, "", servedBy("s0.home"), 15 * second, 0},
		"a try's timeout":                       {route.Route{TryTimeout: second}, hung, sound(), "", servedBy("s1.home"), second, 1},
		"the last try has the rest":             {route.Route{TryTimeout: second}, hung, gives(wire.Success, 5*second), "", servedBy("s1.home"), 6 * second, 1},
		"tries share the timeout":               {route.Route{TryTimeout: second, Timeout: 3 * second}, hung, hung, "", timedOut, 3 * second, 1},
		"a result leaves the whole timeout":     {route.Route{TryTimeout: second}, gives(wire.TooBusy, 0), gives(wire.Success, 5*second), "", servedBy("s1.home"), 5 * second, 0},
		"a named host has the whole timeout":    {route.Route{TryTimeout: second}, gives(wire.Success, 5*second), sound(), "s0.home", servedBy("s0.home"), 5 * second, 0},
		"5012 is not retried":                   {route.Route{}, gives(5012, 0), sound(), "", outcome{by: "s0.home", result: 5012}, 0, 0},
		"unless it is listed":                   {route.Route{RetryOn: []wire.Result{5012}}, gives(5012, 0), sound(), "", servedBy("s1.home"), 0, 0},
		"an empty list":                         {route.Route{RetryOn: []wire.Result{}}, gives(3004, 0), sound(), "", outcome{by: "s0.home", result: 3004}, 0, 0},
	} {
		for _, own := range []bool{false, true} {
			simulateAs(t, fmt.Sprint(name, "/own=", own), func(w *world) {
				c.route.Standby = []string{}
				f, want := w.farm(c.route, c.first, c.second), c.want
				from, began := f.caller("c.away").node, time.Now()
				if own {
					if from = f.relay; want == timedOut {
						want = outcome{err: diamwire.ErrTimeout}
					}
				}
				req := request(from, "session")
				if c.host != "" {
					req.Add(rig.ToHost(c.host))
				}
				rig.Equal(w, "outcome", <-send(w.Context(), from, req), want)
				w.elapsed("ended", began, c.took, c.took+100*ms)
				rig.Equal(w, "resent with the T flag", f.servers[1].resent.Load(), c.resent)
				f.relay.WantIdle()
			})
		}
	}
}

func TestTryThatWasCutShortGoesOnEvenToASickPeer(t *testing.T) {
	simulate(t, func(w *world) {
		failing := sound().but("bad", gives(wire.UnableToComply, 0))
		f := w.farm(route.Route{TryTimeout: time.Second, Standby: []string{}}, gives(ignore, 0), failing)
		c := f.caller("c.away")
		c.pace(1, ms)
		c.pace(5, ms, avp.UserName.With("bad"), rig.ToHost("s1.home"))
		rig.Equal(w, "the standby", f.health(1), diamwire.Sick)
		outcomes, _ := c.settle()
		rig.Equal(w, "served", outcomes[servedBy("s1.home")], 1)
	})
}

func TestFailoverGivesATryItsTimeAgain(t *testing.T) {
	simulate(t, func(w *world) {
		f := w.farm(route.Route{TryTimeout: time.Second, Standby: []string{}}, gives(crash, 0), gives(wire.Success, 5*time.Second))
		c := f.caller("c.away")
		c.pace(1, 0)
		rig.Equal(w, "lost", c.lost(), 0)
	})
}

func TestRetriesCannotMultiplyAnOverload(t *testing.T) {
	for name, c := range map[string]struct {
		route    route.Route
		overload conduct
	}{
		"results":  {route.Route{}, gives(wire.TooBusy, 0)},
		"timeouts": {route.Route{TryTimeout: 200 * ms}, gives(wire.Success, time.Second)},
	} {
		simulateAs(t, name, func(w *world) {
			struggling := c.overload.but("lucky", sound())
			f := w.farm(c.route, struggling, struggling, struggling)
			client := f.caller("c.away")
			for range 100 {
				client.pace(3, ms, avp.UserName.With("lucky")) // so that none is sick
				client.pace(17, ms)
			}
			client.settle()
			s := f.relay.Stats()
			between(w, "retries of 2,000 requests", s.Retried, 100, 2000/5+120)
			rig.Equal(w, "some denied", s.RetriesDenied > 0, true)
		})
	}
}

func TestNoisySenderCannotSpendAQuietOnesRetries(t *testing.T) {
	simulate(t, func(w *world) {
		busy := gives(wire.TooBusy, 0)
		f := w.farm(withStandby(), busy.but("lucky", sound()), busy.but("lucky", sound()).but("quiet", sound()))
		noisy, quiet := f.caller("noisy.away"), f.caller("quiet.away")
		for range 15 {
			for range 5 { // so that neither is sick
				noisy.pace(1, ms, avp.UserName.With("lucky"))
				noisy.pace(1, ms, avp.UserName.With("lucky"), rig.ToHost("s1.home"))
				noisy.pace(30, ms)
			}
			quiet.pace(1, 0, avp.UserName.With("quiet"))
		}
		noisy.settle()
		rig.Equal(w, "lost", quiet.lost(), 0)
		between(w, "denied", f.relay.Stats().RetriesDenied, 1500, 2250)
	})
}

func TestRetriesThatSucceedAreNotRationed(t *testing.T) {
	simulate(t, func(w *world) {
		f := w.farm(withStandby(), gives(wire.TooBusy, 0).but("lucky", sound()), sound())
		c := f.caller("c.away")
		for range 50 {
			c.pace(1, ms, avp.UserName.With("lucky"))
			c.pace(19, ms)
		}
		rig.Equal(w, "lost", c.lost(), 0)
		between(w, "retries", f.relay.Stats().Retried, 900, 950)
	})
}

func TestKillerIsGivenUp(t *testing.T) {
	for _, servers := range []int{3, 4, 9} {
		for _, bystanders := range []int{0, 200} {
			simulateAs(t, fmt.Sprint(servers, " servers, ", bystanders, " bystanders"), func(w *world) {
				f := w.farm(route.Route{}, slices.Repeat([]conduct{sound().but("killer", gives(crash, 0))}, servers)...)
				other, sender := f.caller("other.away"), f.caller("sender.away")
				other.pace(bystanders, ms)
				sender.pace(1, 0, avp.UserName.With("killer"))
				other.pace(bystanders, ms)
				rig.Equal(w, "the killer failed", sender.lost(), 1)
				between(w, "bystanders lost", other.lost(), 0, 20/servers+1)
				var crashes int64
				for _, s := range f.servers {
					crashes += s.crashes.Load()
				}
				between(w, "crashes", crashes, 2, int64(min(servers-1, 2+bystanders, 3)))
				f.relay.WantLogged("request given up")
			})
		}
	}
}

func TestKillerThatTakesItsTime(t *testing.T) {
	simulate(t, func(w *world) {
		var f *farm
		conducts := make([]conduct, 3)
		for i := range conducts {
			conducts[i] = func(*wire.Message) (wire.Result, time.Duration) {
				time.AfterFunc(2*time.Second, func() { w.Network.Cut(fmt.Sprintf("s%d.home", i)) })
				return ignore, 0
			}
		}
		f = w.farm(route.Route{}, conducts...)
		rig.Equal(w, "lost", errors.Is((<-w.ask(f.relay)).err, diamwire.ErrPeerLost), true)
		rig.Equal(w, "servers reached", f.servers[0].requests.Load()+f.servers[1].requests.Load()+f.servers[2].requests.Load(), 2)
		rig.Equal(w, "given up", f.relay.Stats().GivenUp, 1)
	})
}

func TestTwoServersThatFailInTurnLoseNothing(t *testing.T) {
	simulate(t, func(w *world) {
		slow := gives(wire.Success, 3*time.Second)
		f := w.farm(route.Route{}, slow, slow, slow)
		c := f.caller("c.away")
		c.pace(100, ms)
		w.Network.Cut("s0.home")
		time.Sleep(2 * time.Second)
		w.Network.Cut("s1.home")
		rig.Equal(w, "lost", c.lost(), 0)
	})
}
