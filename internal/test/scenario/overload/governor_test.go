package overload

import (
	"context"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/wire"
)

// A plant is a server of known capacity, behind a relay that acts for its client.
type plant struct {
	client, server *node
	capacity       float64 // requests a second
	random         *rand.Rand
}

func (w world) plant(limits diamwire.Limits, service, target time.Duration) *plant {
	server := w.start(ocs, diamwire.Config{Limits: limits, Overload: diamwire.Overload{Report: true, TargetWait: target}}, trusted)
	p := &plant{server: server, client: w.client(off, w.relay(reacting, trusted, server))}
	p.setService(limits.Workers, service)
	return p
}

func (p *plant) setService(workers int, service time.Duration) {
	p.capacity = float64(workers) / service.Seconds()
	p.server.Handle(rig.Gy(), func(context.Context, *wire.Message, *wire.Message) error {
		time.Sleep(service)
		p.server.served.Add(1)
		return nil
	})
}

// A spell is what a stretch of load came to.
type spell struct {
	used        float64 // requests handled, as a share of capacity
	failed      int
	mean, worst time.Duration // of the answers with 2001
	least, most int           // reduction
}

// offer sends load times the capacity, open-loop: evenly, or as a Poisson stream if p.random is set.
func (p *plant) offer(t *testing.T, load float64, length time.Duration) spell {
	var mu sync.Mutex
	var total time.Duration
	s, good, served := spell{least: 100}, 0, p.server.served.Load()
	for end := time.Now().Add(length); time.Now().Before(end); {
		sent := time.Now()
		err := p.client.Send(context.Background(), p.client.request(), func(ans *wire.Message, err error) {
			defer ans.Release()
			mu.Lock()
			defer mu.Unlock()
			if err != nil || ans.Result() != wire.Success {
				s.failed++
				return
			}
			good, total, s.worst = good+1, total+time.Since(sent), max(s.worst, time.Since(sent))
		})
		if err != nil {
			t.Fatal(err)
		}
		gap := float64(time.Second) / (load * p.capacity)
		if p.random != nil {
			gap *= p.random.ExpFloat64()
		}
		time.Sleep(time.Duration(gap))
		reduction := p.server.Stats().Reduction
		s.least, s.most = min(s.least, reduction), max(s.most, reduction)
	}
	mu.Lock()
	defer mu.Unlock()
	s.used = float64(p.server.served.Load()-served) / (p.capacity * length.Seconds())
	s.mean = total / time.Duration(max(good, 1))
	t.Logf("%.1f times capacity for %v: %+v", load, length, s)
	return s
}

func (p *plant) drain() { time.Sleep(3 * time.Second) }

func TestGovernorHoldsSteadyAndLetsGo(t *testing.T) {
	const ms = time.Millisecond
	for _, c := range []struct {
		name                  string
		workers               int
		service, target, unit time.Duration
		load                  float64
		poisson               bool
		swing                 int // points between the least and the greatest reduction
	}{
		{"200 a second", 2, 10 * ms, 100 * ms, 1500 * ms, 3, false, 6},
		{"500 a second, at random", 5, 10 * ms, 50 * ms, 1200 * ms, 3, true, 18},
		{"a slight overload", 2, 10 * ms, 100 * ms, 3000 * ms, 1.2, false, 10},
		{"tenfold", 1, 20 * ms, 200 * ms, 5000 * ms, 10, false, 4},
		{"10 a second", 1, 100 * ms, time.Second, 20 * time.Second, 3, false, 8},
		{"10 a second, at random", 1, 100 * ms, time.Second, 20 * time.Second, 3, true, 25},
		{"10 a second, by slow handlers", 10, time.Second, time.Second, 20 * time.Second, 3, false, 14},
	} {
		t.Run(c.name, func(t *testing.T) {
			inWorld(t, func(t *testing.T, w world) {
				p := w.plant(diamwire.Limits{Workers: c.workers}, c.service, c.target)
				defer p.drain()
				if c.poisson {
					p.random = rand.New(rand.NewPCG(1, 2))
				}
				if s := p.offer(t, 0.7, c.unit/2); s.most != 0 || s.failed != 0 {
					t.Error("it asked for a reduction below capacity")
				}
				if s := p.offer(t, c.load, c.unit); s.used < 0.9 {
					t.Error("it left workers idle as the overload began")
				}
				s := p.offer(t, c.load, c.unit)
				if wait := s.mean - c.service; s.used < 0.95 || wait < c.target/2 || wait > c.target*3/2 || s.worst-c.service > 3*c.target {
					t.Errorf("want busy workers, and a wait near %v", c.target)
				}
				if ideal := int(100 - 100/c.load); s.most-s.least > c.swing || s.least > ideal+1 || s.most < ideal-1 {
					t.Errorf("want a reduction within %d points, around %d", c.swing, ideal)
				}
				p.offer(t, 0.5, c.unit)
				time.Sleep(5 * time.Second) // what is left of the last report fades
				if s := p.offer(t, 0.5, c.unit/2); s.most != 0 || s.failed != 0 {
					t.Error("it did not let go")
				}
			})
		})
	}
}

func TestGovernorFollowsCapacity(t *testing.T) {
	inWorld(t, func(t *testing.T, w world) {
		p := w.plant(diamwire.Limits{Workers: 1}, 25*time.Millisecond, 400*time.Millisecond)
		defer p.drain()
		for _, service := range []time.Duration{25, 80, 12} {
			p.setService(1, service*time.Millisecond)
			p.offer(t, 100/p.capacity, 15*time.Second)
			if s := p.offer(t, 100/p.capacity, 2*time.Second); s.used < 0.95 || s.worst > time.Second {
				t.Errorf("it did not settle at %v requests a second", p.capacity)
			}
		}
	})
}

// While the link stalls no report acts, and afterwards everything comes at once.
func TestGovernorRecoversFromAStall(t *testing.T) {
	inWorld(t, func(t *testing.T, w world) {
		p, network := w.plant(diamwire.Limits{Workers: 3}, 10*time.Millisecond, 50*time.Millisecond), w.Network
		defer p.drain()
		p.offer(t, 3, time.Second)
		network.Stall(ocs)
		p.offer(t, 3, 600*time.Millisecond)
		network.Restore(ocs)
		if s := p.offer(t, 3, 2*time.Second); s.used < 0.9 {
			t.Error("it left workers idle")
		}
		if s := p.offer(t, 3, time.Second); s.used < 0.95 || s.worst > 150*time.Millisecond {
			t.Error("it did not settle again")
		}
	})
}

// The backlog is full long before a request has waited for the target.
func TestGovernorWithASmallBacklog(t *testing.T) {
	for _, limits := range []diamwire.Limits{{Workers: 1, Backlog: 30}, {Workers: 1, QueueBytes: 4096}} {
		inWorld(t, func(t *testing.T, w world) {
			p := w.plant(limits, 10*time.Millisecond, 5*time.Second)
			defer p.drain()
			p.offer(t, 3, 4*time.Second)
			shed := p.server.Stats().Shed
			if s := p.offer(t, 3, 2*time.Second); s.used < 0.95 || p.server.Stats().Shed != shed {
				t.Error("the server still sheds for itself, or is idle")
			}
		})
	}
}

func TestGovernorLetsGoInSilence(t *testing.T) {
	inWorld(t, func(t *testing.T, w world) {
		p := w.plant(diamwire.Limits{Workers: 1}, 10*time.Millisecond, 100*time.Millisecond)
		p.offer(t, 3, 3*time.Second)
		derived := p.server.Stats().Reduction
		p.server.SetReduction(10)
		if got := p.server.Stats().Reduction; got != derived || got < 60 {
			t.Errorf("the reduction went from %d to %d, want the greater of the two", derived, got)
		}
		time.Sleep(10 * time.Second)
		rig.Equal(t, "the reduction", p.server.Stats().Reduction, 10)
	})
}
