package interop

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/interop/internal/proc"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/transport/discover"
	"github.com/diamwire/diamwire/wire"
)

// dnsmasq is a name server on loopback that knows only the records it is given.
type dnsmasq struct {
	t       *testing.T
	program string
	address netip.AddrPort
	process *proc.Process
}

func newDnsmasq(t *testing.T) *dnsmasq {
	d := &dnsmasq{t: t, program: requireProgram(t, "dnsmasq", "dnsmasq-base")}
	var err error
	if d.address, err = proc.FreeAddr(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if d.stop(); t.Failed() && d.process != nil {
			t.Log(d.process.Log())
		}
	})
	return d
}

func (d *dnsmasq) stop() {
	if d.process != nil {
		d.process.Stop(syscall.SIGTERM)
	}
}

// serve restarts it, since it reads such records only once. Each has a TTL of 2 s.
func (d *dnsmasq) serve(records ...string) {
	d.stop()
	dir := d.t.TempDir()
	file := filepath.Join(dir, "dnsmasq.conf")
	settings := fmt.Sprintf("no-resolv\nno-hosts\nlocal=/example/\nlocal-ttl=2\nbind-interfaces\nlisten-address=%v\nport=%d\n%s\n",
		d.address.Addr(), d.address.Port(), strings.Join(records, "\n"))
	err := os.WriteFile(file, []byte(settings), 0o600)
	if err == nil {
		d.process, err = proc.Start(proc.Options{Dir: dir}, d.program, "--no-daemon", "--log-queries", "--conf-file="+file)
	}
	if err != nil {
		d.t.Fatal(err)
	}
	for began := time.Now(); !strings.Contains(d.process.Log(), "started"); time.Sleep(10 * time.Millisecond) {
		if time.Since(began) > linkPatience {
			d.t.Fatal("dnsmasq did not start")
		}
	}
}

func (d *dnsmasq) resolver() *discover.Resolver {
	return &discover.Resolver{NameServers: []netip.AddrPort{d.address}}
}

// listed starts a server, and returns the records that list it under an SRV name.
func listed(t *testing.T, srvName, host, ip string) []string {
	node := rig.Start(t, diamwire.Config{
		Host: host, Realm: rig.RealmOf(host), Listen: []string{"aaa://" + ip + ":0"}, Peers: []diamwire.Peer{{Host: clientHost}},
		Routes: []route.Route{{Realm: "*", Application: rig.Gy().Application.ID, Action: route.Answer}},
	})
	uri, err := transport.ParseURI(node.Address())
	if err != nil {
		t.Fatal(err)
	}
	return []string{fmt.Sprintf("srv-host=%s,%s,%d,0,1", srvName, host, uri.Port), "host-record=" + host + "," + ip}
}

func TestDiscoveryFollowsDnsmasq(t *testing.T) {
	const realm, first, second = "north.example", "ocs1.north.example", "ocs2.south.example"
	names := newDnsmasq(t)
	names.serve(append(listed(t, "_gy._tcp."+realm, first, "127.0.0.1"),
		"naptr-record=north.example,10,10,s,aaa+ap4:diameter.tcp,,_gy._tcp.north.example",
		"naptr-record=north.example,5,10,s,aaa+ap1:diameter.tcp,,_nas._tcp.north.example")...)
	resolver := names.resolver()
	client := rig.Start(t, diamwire.Config{
		Host: clientHost, Realm: rig.RealmOf(clientHost), Applications: []wire.Application{rig.Gy().Application},
		Discovery: diamwire.Discovery{Resolver: resolver, Realms: []string{"*.example"}},
	})
	ask := func(realm string) (string, error) {
		req := client.NewSession(rig.Gy())
		req.Add(avp.DestinationRealm.With(realm))
		ans, err := client.Do(context.Background(), req)
		if err != nil {
			return "", err
		}
		defer ans.Release()
		if !ans.Result().IsSuccess() {
			return "", ans.Result()
		}
		return string(ans.OriginHost()), nil
	}
	if host, err := ask("absent.example"); !errors.Is(err, diamwire.ErrNoRoute) {
		t.Fatalf("a realm without records: %q, %v", host, err)
	}
	if host, err := ask(realm); host != first {
		t.Fatalf("%q answered: %v", host, err)
	}

	// The realm is handed over to one that has only SRV records. No request may fail meanwhile.
	names.serve(append(listed(t, "_diameter._tcp.south.example", second, "127.0.0.2"),
		"naptr-record=north.example,10,10,,aaa+ap4:diameter.tcp,,south.example")...)
	for began := time.Now(); ; time.Sleep(20 * time.Millisecond) {
		host, err := ask(realm)
		if err != nil || time.Since(began) > linkPatience {
			t.Fatalf("after %v, %q answered: %v", time.Since(began), host, err)
		}
		if host == second {
			break
		}
	}
	if got := resolver.Malformed(); got != 0 {
		t.Errorf("%d answers were malformed", got)
	}
}

func TestDnsmasqAnswersOverTCP(t *testing.T) {
	const count = 25 // too many for a datagram
	var records []string
	for i := range count {
		host := fmt.Sprintf("%060d.north.example", i)
		records = append(records, fmt.Sprintf("srv-host=_diameter._tcp.north.example,%s,3868,%d", host, i), "host-record="+host+",127.0.0.1,::1")
	}
	names := newDnsmasq(t)
	names.serve(records...)
	targets, err := names.resolver().Resolve(t.Context(), "north.example", 4)
	if err != nil || len(targets) != count {
		t.Fatalf("%d targets: %v", len(targets), err)
	}
	for i, target := range targets {
		if target.Rank != i || target.Host != fmt.Sprintf("%060d.north.example", i) || target.URI.String() != "aaa://127.0.0.1,[::1]:3868" {
			t.Errorf("target %d is %+v", i, target)
		}
	}
}
