package peers

import (
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

const ms = time.Millisecond

func ailments() map[string]conduct {
	return map[string]conduct{
		"hung": gives(ignore, 0), "3002": gives(wire.UnableToDeliver, 0), "3004": gives(wire.TooBusy, 0), "5012": gives(wire.UnableToComply, 0),
	}
}

func TestSickServerGivesWayAndReturns(t *testing.T) {
	for name, ailment := range ailments() {
		simulateAs(t, name, func(w *world) {
			f := w.farm(withStandby(), sound(), sound())
			c, sick := f.caller("c.away"), f.servers[0]
			c.pace(10, 100*ms)
			sick.turn(ailment)
			c.pace(50, 100*ms)
			rig.Equal(w, "after five seconds", f.health(0), diamwire.Sick)
			f.relay.WantLogged("peer sick")
			sick.requests.Store(0)
			c.pace(600, 500*ms)
			between(w, "trials in five minutes", sick.requests.Load(), 5, 9)
			between(w, "lost", c.lost(), 0, 55)

			sick.turn(sound())
			c.pace(150, 500*ms)
			rig.Equal(w, "lost while it returns", c.lost(), 0)
			rig.Equal(w, "cured", f.health(0), diamwire.Healthy)
			f.relay.WantLogged("peer healthy again")
			c.pace(10, ms)
			outcomes, _ := c.settle()
			rig.Equal(w, "served by it again", outcomes[servedBy(sick.name)], 10)
			rig.Equal(w, "sicknesses", f.relay.Stats().Sicknesses, 1)
		})
	}
}

func TestSilentLinkIsAvoidedLongBeforeItsWatchdog(t *testing.T) {
	simulate(t, func(w *world) {
		f := w.farm(route.Route{}, sound(), sound())
		c := f.caller("c.away")
		c.pace(10, 10*ms)
		w.Network.Stall(f.servers[0].name)
		defer w.Network.Restore(f.servers[0].name)
		c.pace(400, 10*ms)
		c.settle()
		c.pace(100, 10*ms)
		between(w, "lost after the first four seconds", c.lost(), 0, 1) // a trial
	})
}

func TestRareRequestsTakeAHungServerOut(t *testing.T) {
	simulate(t, func(w *world) {
		c := w.farm(withStandby(), gives(ignore, 0), sound()).caller("c.away")
		c.pace(40, 12*time.Second)
		between(w, "lost", c.lost(), 3, 13)
	})
}

func TestSoundServersStayIn(t *testing.T) {
	count := 0
	for name, c := range map[string]conduct{
		"user unknown": gives(5030, 0),
		"slow":         gives(wire.Success, 3*time.Second),
		"refuses in bursts": func(*wire.Message) (wire.Result, time.Duration) {
			if count++; count > 30 && count%30 < 20 {
				return wire.TooBusy, 0
			}
			return wire.Success, 20 * ms
		},
		"drops some": sound().but("dropped", gives(ignore, 0)),
	} {
		simulateAs(t, name, func(w *world) {
			f := w.farm(withStandby(), c, sound())
			client := f.caller("c.away")
			for range 60 {
				client.pace(10, 10*ms)
				client.pace(10, 0, avp.UserName.With("dropped"))
			}
			client.settle()
			rig.Equal(w, "sicknesses", f.relay.Stats().Sicknesses, 0)
		})
	}
}

func TestVerdictReachesOnlyAsFarAsItsEvidence(t *testing.T) {
	for name, ailment := range ailments() {
		for _, culprit := range []string{"sender", "realm"} {
			simulateAs(t, name+"/"+culprit, func(w *world) {
				f := w.farm(withStandby(), sound().but("bad", ailment), sound())
				quiet, mark := f.caller("quiet.away"), avp.UserName.With("bad")
				noisy := []*caller{f.caller("noisy.away")}
				if culprit == "realm" {
					mark, noisy = rig.ToRealm("bad"), append(noisy, f.caller("other.away"), &caller{node: quiet.node})
				}
				var running sync.WaitGroup
				for _, c := range noisy {
					running.Go(func() { c.pace(600, 100*ms, mark); c.settle() })
				}
				quiet.pace(4, 15*time.Second)
				outcomes, _ := quiet.settle()
				rig.Equal(w, "served by the primary", outcomes[servedBy("s0.home")], 4)
				rig.Equal(w, "health", f.health(0), diamwire.PartlySick)
				running.Wait()
				between(w, "bad requests that reached it", f.servers[0].requests.Load(), 5, 140)
			})
		}
	}
}

func TestHungServerIsFoundAmongManySendersAndRealms(t *testing.T) {
	simulate(t, func(w *world) {
		f := w.farm(withStandby(), gives(ignore, 0), sound())
		var callers []*caller
		for i := range 8 {
			callers = append(callers, f.caller(fmt.Sprintf("c%d.away", i)))
		}
		for i := range 400 {
			callers[i%8].pace(1, 50*ms, rig.ToRealm(fmt.Sprint("realm", i)))
		}
		between(w, "requests that it got", f.servers[0].requests.Load(), 5, 80)
		f.relay.WantLogged(`for="all requests"`)
		for _, c := range callers {
			c.settle()
		}
	})
}

func TestLastServerAndNamedHostAreNeverOut(t *testing.T) {
	simulate(t, func(w *world) {
		f := w.farm(withStandby(), gives(ignore, 0), sound())
		c := f.caller("c.away")
		c.pace(50, 100*ms)
		f.servers[1].turn(gives(wire.UnableToComply, 0))
		c.pace(10, 100*ms)
		rig.Equal(w, "the standby", f.health(1), diamwire.Sick)
		before := f.servers[1].requests.Load()
		c.pace(100, ms)
		between(w, "requests for the last to fall sick", f.servers[1].requests.Load()-before, 99, 100)
		before = f.servers[0].requests.Load()
		c.pace(10, ms, rig.ToHost("s0.home"))
		rig.Equal(w, "requests that name the other", f.servers[0].requests.Load()-before, 10)
		c.settle()
	})
}

func TestFailingFastEarnsNoExtraTraffic(t *testing.T) {
	simulate(t, func(w *world) {
		count := 0
		slow, half := gives(wire.Success, 50*ms), func(*wire.Message) (wire.Result, time.Duration) {
			if count++; count%4 == 0 { // often enough never to be sick
				return wire.Success, 50 * ms
			}
			return wire.UnableToComply, 0
		}
		f := w.farm(route.Route{Balance: route.FewestOutstanding}, half, slow, slow, slow)
		c := f.caller("c.away")
		c.pace(1000, ms)
		c.settle()
		between(w, "its share", f.servers[0].requests.Load(), 1, 255)
	})
}

func TestSicknessMovesOnlyNewStickySessions(t *testing.T) {
	requestType := avp.Uint32{Code: 416}
	simulate(t, func(w *world) {
		f := w.farm(route.Route{Balance: route.Sticky}, sound(), sound())
		c := f.caller("c.away")
		c.pace(40, ms, requestType.With(1))
		before, _ := c.settle()
		f.servers[0].turn(gives(wire.UnableToComply, 0))
		c.pace(100, 10*ms, requestType.With(1))
		c.settle()
		c.pace(40, ms, requestType.With(1))
		rig.Equal(w, "new sessions lost", c.lost(), 0)
		c.pace(40, ms)
		rig.Equal(w, "lost, of those that may be new", c.lost(), 0)
		c.sessions.Store(0)
		c.pace(40, ms, requestType.With(2))
		after, _ := c.settle()
		rig.Equal(w, "old sessions at the sick server", after[outcome{by: "s0.home", result: wire.UnableToComply}], before[servedBy("s0.home")])
	})
}

func TestHealthOutlastsAReloadAndGuardsOwnRequests(t *testing.T) {
	simulate(t, func(w *world) {
		f := w.farm(withStandby(), gives(wire.UnableToComply, 0), sound())
		own := &caller{node: f.relay}
		own.pace(20, 10*ms)
		rig.Equal(w, "lost", own.lost(), 5)
		for _, routes := range [][]route.Route{{f.route}, nil} {
			rig.Must(w, f.relay.SetRoutes(routes))
			own.pace(20, 10*ms)
			rig.Equal(w, "lost after a reload", own.lost(), 0)
		}
	})
}
