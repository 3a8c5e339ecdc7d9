package soak

import (
	"cmp"
	"context"
	"maps"
	"math/rand/v2"
	"os"
	"runtime"
	"runtime/pprof"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/diamwire/diamwire/internal/test/rig"
)

const (
	// sessionEvery paces the traffic, which leaves most of a core to others.
	sessionEvery = 3 * time.Millisecond
	// mostSessions bounds the test's own goroutines, whose records stay on the heap.
	mostSessions = 500
	workers      = 2

	// How far a sample may exceed the first. Three servers' workers start on demand.
	heapSlack      = 3 << 20
	goroutineSlack = 3 * workers

	heldToTheirServer = "checked for success on the right server"
)

func soakTime(t *testing.T) time.Duration {
	length, err := time.ParseDuration(cmp.Or(os.Getenv("DIAMWIRE_SOAKTIME"), "3s"))
	rig.Must(t, err)
	return length
}

// TestSoak runs for DIAMWIRE_SOAKTIME, and at least until each fault has happened.
func TestSoak(t *testing.T) {
	length := soakTime(t)
	rig.CheckBuffers(t)
	w := startNetwork(t)
	tr := &traffic{t: t, network: w, counts: make(map[string]int)}
	await(t, "the links to open", w.whole)

	var generating sync.WaitGroup
	generating.Go(func() { tr.generate(t.Context(), sessionEvery) })
	t.Cleanup(generating.Wait) // t.Context has ended by then

	random, began := rand.New(rand.NewPCG(1, 1)), time.Now()
	faults := tr.faults(random, length)
	var samples []sample
	for round := 0; !t.Failed() && (round < 2 || time.Since(began) < length); round++ {
		// REOPEN lasts two Tw, so most faults come while links are in it. Each in turn meets a whole network.
		for i := range faults {
			f := faults[(round+i)%len(faults)]
			time.Sleep(min(length/50, 500*time.Millisecond))
			tr.era.Or(1)
			tr.count("fault: " + f.name)
			f.cause()
			await(t, "the links to return after "+f.name, w.linked)
			if w.whole() {
				tr.era.Add(1)
			}
		}
		await(t, "the links to be up", w.whole)
		tr.era.Add(tr.era.Load() % 2)
		time.Sleep(time.Second) // for sessions that have no excuse
		await(t, "a redirect", func() bool { return w.agents[0].node.Load().Stats().Redirected > 0 })
		await(t, "a session on a path", func() bool { return w.clients[1].node.Load().Stats().PathSessions > 0 })
		s := tr.sample()
		samples = append(samples, s)
		t.Logf("%6v: %8d requests, heap %5.2f MiB, %d goroutines, %d descriptors",
			time.Since(began).Round(time.Second), tr.ended.Load(), float64(s.heap)/(1<<20), s.goroutines, s.descriptors)
	}
	tr.paused.Store(true)
	tr.drain()

	t.Logf("%8d requests began, and %d ended", tr.began.Load(), tr.ended.Load())
	for _, what := range slices.Sorted(maps.Keys(tr.counts)) {
		t.Logf("%8d %s", tr.counts[what], what)
	}
	if tr.began.Load() != tr.ended.Load() {
		t.Error("not every request ended once")
	}
	if tr.counts[heldToTheirServer] == 0 {
		t.Error("no request met a whole network")
	}
	for i, s := range samples {
		if first := samples[0]; s.heap > first.heap+heapSlack || s.goroutines > first.goroutines+goroutineSlack || s.descriptors > first.descriptors {
			t.Errorf("sample %d is %+v, and the first was %+v", i+1, s, first)
		}
	}
}

type fault struct {
	name  string
	cause func()
}

func (tr *traffic) faults(random *rand.Rand, length time.Duration) []fault {
	t, w := tr.t, tr.network
	brief := func() time.Duration { return time.Duration(random.Int64N(int64(min(length/30, time.Second)) + 1)) }
	kill := func(sites ...*site) func() {
		return func() {
			s := pick(random, sites...)
			s.kill()
			time.Sleep(brief())
			s.start(t)
		}
	}
	stalls := 0
	return []fault{
		{"a server killed", kill(w.servers...)},
		{"an agent killed", kill(w.agents...)},
		{"a client or the redirect agent killed", kill(w.clients[0], w.clients[1], w.redirector)},
		{"a node's connections reset", func() {
			s, now := pick(random, w.sites()...), time.Now()
			s.reset()
			await(t, "the reset to be noticed", func() bool { return s.peersSince(now, isLinked) == 0 })
		}},
		{"a node stalled", func() {
			s, pause := pick(random, w.sites()...), brief()
			if stalls++; stalls%4 == 2 && length >= time.Minute {
				pause = 3 * watchdog // its peers give it up
			}
			s.stalled.Store(true)
			time.Sleep(pause)
			s.stalled.Store(false)
			tr.drain() // what has piled up may be shed, or close a link
		}},
		{"a server shut down", func() {
			s := pick(random, w.servers...)
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			if err := s.node.Load().Shutdown(ctx); err != nil {
				t.Errorf("shutting down %s: %v", s.config.Host, err)
			}
			s.start(t)
		}},
		{"an agent reloaded", func() { w.reload(t, pick(random, w.agents...), pick(random, w.servers...), brief()) }},
	}
}

// drain waits, with no new sessions, until no request is left anywhere.
func (tr *traffic) drain() {
	defer tr.paused.Store(tr.paused.Swap(true))
	await(tr.t, "every request to end", func() bool { return tr.sessions.Load() == 0 && tr.network.idle() })
}

type sample struct {
	heap                    uint64
	goroutines, descriptors int
}

// sample measures the whole process while the network is whole and at rest.
func (tr *traffic) sample() sample {
	tr.paused.Store(true)
	defer tr.paused.Store(false)
	tr.drain()
	runtime.GC()
	runtime.GC() // a sync.Pool keeps its items through one collection
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	open, _ := os.ReadDir("/dev/fd") // where there is no such folder, the count stays 0
	return sample{memory.HeapAlloc, runtime.NumGoroutine(), len(open)}
}

// await polls, since real sockets keep these nodes off the synctest clock.
func await(t *testing.T, what string, happened func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !happened(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			var stacks strings.Builder
			_ = pprof.Lookup("goroutine").WriteTo(&stacks, 1)
			t.Fatalf("waited a minute for %s\n%s", what, &stacks)
		}
	}
}
