package interop

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/internal/test/testdns"
	"github.com/diamwire/diamwire/interop/internal/proc"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/transport/discover"
	"github.com/diamwire/diamwire/wire"
)

// Every name goes to the one server, from loopback, so no question can leave the machine.
const unboundSettings = `
server:
	interface: %v@%d
	outgoing-interface: 127.0.0.1
	do-ip6: no
	do-not-query-localhost: no
	module-config: "iterator"
	directory: "%s"
	username: ""
	chroot: ""
	pidfile: ""
	use-syslog: no
remote-control:
	control-enable: no
forward-zone:
	name: "."
	forward-addr: %v@%d
	forward-first: no
`

// startUnbound returns the address of a cache before a name server, and a function that stops it.
func startUnbound(t *testing.T, behind netip.AddrPort) (netip.AddrPort, func()) {
	program, dir := requireProgram(t, "unbound", "unbound"), t.TempDir()
	address, err := proc.FreeAddr()
	if err != nil {
		t.Fatal(err)
	}
	file := filepath.Join(dir, "unbound.conf")
	if err := os.WriteFile(file, fmt.Appendf(nil, unboundSettings, address.Addr(), address.Port(), dir, behind.Addr(), behind.Port()), 0o600); err != nil {
		t.Fatal(err)
	}
	process, err := proc.Start(proc.Options{Dir: dir}, program, "-d", "-c", file)
	if err != nil {
		t.Fatal(err)
	}
	stop := func() { process.Stop(syscall.SIGTERM) }
	t.Cleanup(func() {
		if stop(); t.Failed() {
			t.Log(process.Log())
		}
	})
	for began := time.Now(); !strings.Contains(process.Log(), "start of service"); time.Sleep(10 * time.Millisecond) {
		if time.Since(began) > linkPatience {
			t.Fatal("unbound did not start")
		}
	}
	return address, stop
}

func TestDiscoveryKeepsOneLinkBehindUnbound(t *testing.T) {
	const ttl, realm, host = 3 * time.Second, "north.example", "ocs.north.example"
	var links, losses atomic.Int32
	server := rig.Start(t, diamwire.Config{
		Host: host, Realm: realm, Listen: []string{"aaa://127.0.0.1:0"}, Peers: []diamwire.Peer{{Host: clientHost}},
		Routes: []route.Route{{Realm: realm, Application: rig.Gy().Application.ID, Action: route.Answer}},
		OnPeer: func(e diamwire.PeerEvent) {
			if e.State == peer.Up {
				links.Add(1)
			} else if links.Load() > 0 {
				losses.Add(1)
			}
		},
	})
	uri, err := transport.ParseURI(server.Address())
	if err != nil {
		t.Fatal(err)
	}
	origin := testdns.Start(t, fmt.Sprintf(`
		north.example. %d NAPTR 10 10 "s" "aaa+ap4:diameter.tcp" "" _gy._tcp.north.example.
		_gy._tcp.north.example. SRV 0 1 %d ocs.north.example.
		ocs.north.example. A 127.0.0.1`, ttl/time.Second, uri.Port))
	cache, stopCache := startUnbound(t, origin.Address)
	resolver := &discover.Resolver{NameServers: []netip.AddrPort{cache}}
	client := rig.Start(t, diamwire.Config{
		Host: clientHost, Realm: rig.RealmOf(clientHost), Applications: []wire.Application{rig.Gy().Application},
		Discovery: diamwire.Discovery{Resolver: resolver, Realms: []string{"*.example"}},
	})
	keepAsking := func(while, pause time.Duration) {
		t.Helper()
		for end := time.Now().Add(while); time.Now().Before(end); time.Sleep(pause) {
			req := client.NewSession(rig.Gy())
			req.Add(avp.DestinationRealm.With(realm))
			ans, err := client.Do(t.Context(), req)
			if err != nil || ans.Result() != wire.Success {
				t.Fatalf("a request failed: %v", err)
			}
			ans.Release()
		}
	}
	keepAsking(4*ttl, 20*time.Millisecond)
	fetched := uint64(strings.Count(strings.Join(origin.Queries(), "\n"), "NAPTR"))
	if stats := client.Stats(); fetched < 3 || stats.Lookups <= fetched || stats.FailedLookups+resolver.Malformed() > 0 {
		t.Errorf("%d lookups, of which %d failed and %d reached the origin, with %d malformed; want some from the cache, and 3 not",
			stats.Lookups, stats.FailedLookups, fetched, resolver.Malformed())
	}
	keepAsking(ttl, ttl+time.Second) // a quiet realm
	stopCache()
	if keepAsking(2*ttl, 20*time.Millisecond); client.Stats().FailedLookups == 0 {
		t.Error("no lookup failed without the cache")
	}
	if links.Load() != 1 || losses.Load() != 0 {
		t.Errorf("the server had %d links, and %d other changes of state", links.Load(), losses.Load())
	}
}
