package soak

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

const (
	hungHost, failingHost = "hung." + serverRealm, "failing." + serverRealm
	deafHost              = "deaf." + clientRealm
	// The four servers together take at most 800 requests a second.
	serviceTime = 5 * time.Millisecond
	tryTimeout  = 4 * time.Second
	// relayMemory is the relay's budget, and mostHeap what the whole process may keep.
	relayMemory, mostHeap = 32 << 20, 96 << 20
)

// TestSoakAmongBadNeighbours has a relay serve a quiet client beside a noisy and a
// deaf one, while of its four servers one hangs and one fails, and both recover.
// It runs for DIAMWIRE_SOAKTIME, and at least until that has happened once.
func TestSoakAmongBadNeighbours(t *testing.T) {
	length, began := soakTime(t), time.Now()
	rig.CheckBuffers(t)
	var ill atomic.Bool
	relay := startWard(t, &ill)
	healthOf := func(hosts ...string) (all []diamwire.Health) {
		for _, p := range relay.Stats().Peers {
			if slices.Contains(hosts, p.Host) {
				all = append(all, p.Health)
			}
		}
		return all
	}

	var (
		running                 sync.WaitGroup
		served, lost, turnedOut atomic.Int64
	)
	ctx, stop := context.WithCancel(t.Context())
	defer running.Wait()
	defer stop()
	quiet, noisy := startClient(t, relay, "quiet"), startClient(t, relay, "noisy")
	running.Go(func() {
		pace(ctx, quiet, 1, 200*time.Millisecond, func(err error) {
			if err == nil {
				served.Add(1)
			} else if lost.Add(1) <= 10 {
				t.Errorf("the quiet client lost a request after %v: %v", time.Since(began), err)
			}
		})
	})
	running.Go(func() { pace(ctx, noisy, 40, 10*time.Millisecond, func(error) {}) })
	running.Go(func() {
		for ctx.Err() == nil {
			sendDeafly(ctx, t, relay)
			turnedOut.Add(1)
		}
	})

	for round := 0; !t.Failed() && (round == 0 || time.Since(began) < length); round++ {
		time.Sleep(time.Second)
		ill.Store(true)
		await(t, "both servers to be taken out", func() bool { return !slices.Contains(healthOf(hungHost, failingHost), diamwire.Healthy) })
		time.Sleep(tryTimeout + min(length/20, 8*time.Second)) // in a long run, trials fail
		ill.Store(false)
		await(t, "both servers to return", func() bool { return slices.Max(healthOf(hungHost, failingHost)) == diamwire.Healthy })
		runtime.GC()
		var memory runtime.MemStats
		if runtime.ReadMemStats(&memory); memory.HeapAlloc > mostHeap {
			t.Errorf("the heap has %d MiB", memory.HeapAlloc>>20)
		}
	}
	await(t, "the deaf client to be turned out", func() bool { return turnedOut.Load() > 0 })
	stop()
	running.Wait()
	await(t, "every request to end", func() bool { return relay.Stats().InFlight == 0 })
	s := relay.Stats()
	t.Logf("the quiet client had %d served and %d lost; the relay shed %d, retried %d, denied %d retries, and found %d sicknesses",
		served.Load(), lost.Load(), s.Shed, s.Retried, s.RetriesDenied, s.Sicknesses)
	if served.Load() == 0 || s.Shed == 0 || s.Retried == 0 {
		t.Error("the neighbours were too mild to show anything")
	}
}

// startWard starts four servers and their relay. Two of them misbehave while ill is set.
func startWard(t *testing.T, ill *atomic.Bool) *rig.Node {
	lab, anyone := rig.OnLoopback(t), diamwire.Peer{Host: "*"}
	r := route.Route{
		Realm: serverRealm, Action: route.Relay, Peers: []string{"ocs1." + serverRealm, "ocs2." + serverRealm, hungHost, failingHost},
		Timeout: 45 * time.Second, TryTimeout: tryTimeout, RetryOn: []wire.Result{wire.TooBusy, wire.UnableToComply},
	}
	peers := []diamwire.Peer{anyone}
	for _, host := range r.Peers {
		config := diamwire.Config{Peers: []diamwire.Peer{anyone}, Limits: diamwire.Limits{Workers: 1}}
		server := lab.Start(host, config, func(n *diamwire.Node) {
			n.Handle(rig.Gy(), func(ctx context.Context, _, _ *wire.Message) error {
				for host == hungHost && ill.Load() && ctx.Err() == nil {
					time.Sleep(serviceTime)
				}
				if host == failingHost && ill.Load() {
					return wire.UnableToComply
				}
				time.Sleep(serviceTime)
				return nil
			})
		})
		peers = append(peers, diamwire.Peer{Host: host, Connect: server.Address()})
	}
	relay := lab.Start("dra."+agentRealm, diamwire.Config{
		Peers: peers, Routes: []route.Route{r, {Realm: agentRealm, Action: route.Answer}}, Watchdog: watchdog,
		Limits: diamwire.Limits{QueueRequests: 32, QueueBytes: 1 << 20, Memory: relayMemory},
	})
	relay.Await(r.Peers...)
	return relay
}

func startClient(t *testing.T, relay *rig.Node, name string) *rig.Node {
	n := rig.OnLoopback(t).Start(name+"."+clientRealm, diamwire.Config{
		Peers:        []diamwire.Peer{{Host: "dra." + agentRealm, Connect: relay.Address()}},
		Applications: []wire.Application{rig.Gy().Application}, RequestTimeout: time.Minute,
	})
	n.Await("dra." + agentRealm)
	return n
}

// pace sends a burst at each tick until ctx ends, and then waits for the last to end.
func pace(ctx context.Context, n *rig.Node, burst int, every time.Duration, ended func(error)) {
	var pending sync.WaitGroup
	defer pending.Wait()
	done := func(ans *wire.Message, err error) {
		if err == nil {
			if err = ans.Failure(); err != nil {
				err = fmt.Errorf("%w: %s", err, ans.Find(avp.ErrorMessage.ID()).Data())
			}
		}
		ans.Release()
		ended(err)
		pending.Done()
	}
	for ; ctx.Err() == nil; time.Sleep(every) {
		for range burst {
			req := n.NewRequest(rig.Gy(), "session")
			req.Add(rig.ToRealm(serverRealm))
			pending.Add(1)
			if err := n.Send(context.Background(), req, done); err != nil {
				done(nil, err)
			}
		}
	}
}

// sendDeafly asks for large answers and reads none, until the relay closes the link or ctx ends.
func sendDeafly(ctx context.Context, t *testing.T, relay *rig.Node) {
	uri, _ := transport.ParseURI(relay.Address())
	conn, err := transport.System{}.Dial(ctx, uri, nil)
	if err != nil {
		return
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	script := peertest.New(t, conn, deafHost, clientRealm)
	bulk := avp.ProxyInfo.With(avp.Append(nil, avp.ProxyHost.With(deafHost), avp.ProxyState.With(make([]byte, 32<<10)))) // answers echo it
	requests := [...][]byte{script.Request(rig.Gy(), rig.ToRealm(serverRealm), bulk).Bytes(), script.Request(rig.Gy(), rig.ToRealm(agentRealm), bulk).Bytes()}
	_, err = conn.Write(script.CER(4).Bytes())
	for i := 0; err == nil; i++ {
		time.Sleep(5 * time.Millisecond)
		_, err = conn.Write(requests[i%2])
	}
}
