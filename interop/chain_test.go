package interop

import (
	"context"
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/interop/internal/proc"
	"github.com/diamwire/diamwire/interop/internal/rival"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

const (
	clientHost = "cli.r0.example"
	relayHost  = "dra.r1.example"
	serverHost = "acct.r3.example"

	// linkPatience bounds each wait. It is long for the emulated SCTP kernel's sake.
	linkPatience = time.Minute
)

// ports hands out addresses below the range that the kernel dials from, so
// that one stays free while its program restarts.
type ports struct{ used atomic.Uint32 }

func (p *ports) next() netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), uint16(23868+p.used.Add(1)))
}

// chain is a client, perhaps a relay, and a server. Each dials the next, and
// each link has diamwire at one end and another stack at the other.
type chain struct {
	t         *testing.T
	transport rival.Transport
	eager     bool // the other stack's watchdog is the quicker
	authority *rival.Authority
	hosts     []string
	addresses map[string]netip.AddrPort
	ours      map[string]*rig.Node
	theirs    []*foreign
}

// foreign is a process of another stack.
type foreign struct {
	*proc.Process
	stack     stack
	host, dir string
}

// stack is another implementation.
type stack struct {
	require func(*testing.T)
	start   func(*chain, proc.Options, string) (*proc.Process, error)
	// logs returns a pattern for the line that reports an event ("up", "DWR",
	// "DWA", "DPR" or "DPA") on the link to a host. Answers must be 2001.
	logs func(event, host string) string
}

func (c *chain) check(err error) {
	c.t.Helper()
	if err != nil {
		c.t.Fatal(err)
	}
}

func (c *chain) credentials(host string) rival.Credentials {
	credentials, err := c.authority.Issue(host)
	c.check(err)
	return credentials
}

// neighbours returns the hosts before and after host.
func (c *chain) neighbours(host string) []string {
	i := slices.Index(c.hosts, host)
	return slices.Concat(c.hosts[max(0, i-1):i], c.hosts[i+1:min(i+2, len(c.hosts))])
}

func (c *chain) uri(host string) string {
	switch {
	case c.transport == rival.TLS:
		return fmt.Sprintf("aaas://%s", c.addresses[host])
	case c.transport.IsSCTP():
		return fmt.Sprintf("aaa://%s;transport=sctp", c.addresses[host])
	}
	return fmt.Sprintf("aaa://%s", c.addresses[host])
}

func (c *chain) isSecure() bool { return c.transport.StartsWithTLS() || c.transport.IsInband() }

func (c *chain) startOurs(host string) {
	config := diamwire.Config{
		Host: host, Realm: rig.RealmOf(host),
		Watchdog: 6 * time.Second, Reconnect: time.Second, RequestTimeout: linkPatience,
	}
	if c.eager {
		config.Watchdog = time.Hour
	}
	if c.isSecure() {
		var err error
		config.TLS, err = c.credentials(host).TLS("")
		c.check(err)
	}
	for _, neighbour := range c.neighbours(host) {
		p := diamwire.Peer{Host: neighbour, InbandTLS: c.transport.IsInband(), TLSOverSCTP: c.transport.IsSCTP() && c.isSecure()}
		if slices.Index(c.hosts, neighbour) > slices.Index(c.hosts, host) {
			p.Connect = c.uri(neighbour)
		} else if p.TLSOverSCTP {
			config.ListenTLSOverSCTP = []string{c.uri(host)}
		} else {
			config.Listen = []string{c.uri(host)}
		}
		config.Peers = append(config.Peers, p)
	}
	var setup []func(*diamwire.Node)
	switch host {
	case clientHost:
		config.Applications = []wire.Application{accounting().Application}
	case relayHost:
		config.Routes = []route.Route{{Realm: rig.RealmOf(serverHost), Action: route.Relay, Peers: []string{serverHost}}}
	case serverHost:
		setup = append(setup, serveRecords)
	}
	c.ours[host] = rig.Start(c.t, config, setup...)
}

func (c *chain) startTheirs(f *foreign) {
	p, err := f.stack.start(c, proc.Options{Dir: f.dir}, f.host)
	c.check(err)
	f.Process = p
	c.t.Cleanup(func() {
		p.Stop(syscall.SIGKILL)
		if c.t.Failed() {
			c.t.Log(p.Explain(fmt.Errorf("log of %s", f.host)))
		}
	})
}

// eachLink calls visit with the two ends of each link.
func (c *chain) eachLink(visit func(f *foreign, ourHost string)) {
	for _, f := range c.theirs {
		for _, host := range c.neighbours(f.host) {
			visit(f, host)
		}
	}
}

func (c *chain) await(what string, done func() bool) {
	c.t.Helper()
	for start := time.Now(); !done(); time.Sleep(50 * time.Millisecond) {
		if time.Since(start) > linkPatience {
			c.t.Fatalf("waited %v for %s", linkPatience, what)
		}
	}
}

// awaitLogged waits until the other stack has reported an event on every link.
func (c *chain) awaitLogged(event string) {
	c.eachLink(func(f *foreign, host string) {
		line := regexp.MustCompile("(?m)" + f.stack.logs(event, host))
		c.await(fmt.Sprintf("%s to log %s", f.host, line), func() bool { return line.MatchString(f.Log()) })
	})
}

// status is what our node knows of its link to f.
func (c *chain) status(f *foreign, ourHost string) peer.Status {
	peers := c.ours[ourHost].Stats().Peers
	return peers[slices.IndexFunc(peers, func(p diamwire.PeerStats) bool { return p.Host == f.host })].Status
}

// connect starts the other stack, and waits until both ends of every link are up.
func (c *chain) connect() {
	for _, f := range c.theirs {
		c.startTheirs(f)
	}
	c.awaitLogged("up")
	c.eachLink(func(f *foreign, host string) {
		ctx, cancel := context.WithTimeout(c.t.Context(), linkPatience)
		defer cancel()
		c.check(c.ours[host].WaitPeer(ctx, f.host))
		if got := c.status(f, host); got.TLS != c.isSecure() || got.Realm != rig.RealmOf(f.host) {
			c.t.Errorf("%s sees %s with TLS %t, in realm %q", host, f.host, got.TLS, got.Realm)
		}
	})
}

// wantSteady fails the test if an association has been lost, which a quick redial would hide.
func (c *chain) wantSteady() {
	c.eachLink(func(f *foreign, host string) {
		if links := strings.Count(c.ours[host].Log.String(), `"peer up" peer=`+f.host); c.transport.IsSCTP() && links != 1 {
			c.t.Errorf("%s has had %d links to %s", host, links, f.host)
		}
	})
}

// stopTheirs signals the other stack, and waits until our nodes have noticed its end.
func (c *chain) stopTheirs(signal syscall.Signal) {
	for _, f := range c.theirs {
		f.Stop(signal)
	}
	c.eachLink(func(f *foreign, host string) {
		c.await(host+" to lose "+f.host, func() bool { return c.status(f, host).State != peer.Up })
	})
}

// exchange has the client send its records, and checks every answer.
func (c *chain) exchange() {
	want := wantedAnswers("")
	if slices.Contains(c.hosts, relayHost) {
		want = wantedAnswers(clientHost)
	}
	var got []string
	if client := c.ours[clientHost]; client != nil {
		got = sendRecords(c.t, client.Node)
	} else {
		client, line := c.theirs[0], regexp.MustCompile(`(?m)^answer .*$`)
		before := len(client.Log())
		c.check(os.WriteFile(filepath.Join(client.dir, rival.Trigger), nil, 0o600))
		c.await("the client's answers", func() bool {
			got = line.FindAllString(client.Log()[before:], -1)
			return len(got) >= len(want)
		})
	}
	slices.Sort(got)
	slices.Sort(want)
	if !slices.Equal(got, want) {
		c.t.Fatalf("got:\n%s\nwant:\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

func (c *chain) end(host string) rival.End {
	e := rival.End{
		Host: host, Realm: rig.RealmOf(host), PeerHost: c.neighbours(host)[0], Address: c.addresses[host],
		Transport: c.transport, Credentials: c.credentials(host), Eager: c.eager,
	}
	if host == clientHost {
		e.DestinationRealm, e.Address = rig.RealmOf(serverHost), c.addresses[e.PeerHost]
	}
	return e
}

func endLogs(event, _ string) string {
	switch event {
	case "up":
		return "^up$"
	case "DWA", "DPA":
		event += " 2001"
	}
	return "^received " + event + "$"
}

func goDiameter() stack {
	return stack{
		require: func(*testing.T) {}, // it is linked into the test binary
		logs:    endLogs,
		start: func(c *chain, o proc.Options, host string) (*proc.Process, error) {
			self, err := os.Executable()
			c.check(err)
			settings, err := json.Marshal(c.end(host))
			c.check(err)
			o.Env = []string{goDiameterVariable + "=" + string(settings)}
			return proc.Start(o, self)
		},
	}
}

func erlang() stack {
	return stack{
		require: func(t *testing.T) { requireProgram(t, "diameterc", "erlang-diameter") },
		logs:    endLogs,
		start: func(c *chain, o proc.Options, host string) (*proc.Process, error) {
			return rival.ErlangEnd(o, c.end(host))
		},
	}
}

func freeDiameter() stack {
	return stack{
		require: func(t *testing.T) { requireProgram(t, "freeDiameterd", "freediameterd") },
		logs: func(event, host string) string {
			if event == "up" {
				return `-> 'STATE_OPEN'\s+'` + host + "'"
			}
			const success = `.*Result-Code\(268\)[^}]*\(2001 `
			return "RCV from '" + host + "': .*" + map[string]string{
				"DWR": "Device-Watchdog-Request", "DWA": "Device-Watchdog-Answer" + success,
				"DPR": "Disconnect-Peer-Request", "DPA": "Disconnect-Peer-Answer" + success,
			}[event]
		},
		start: func(c *chain, o proc.Options, host string) (*proc.Process, error) {
			return rival.FreeDiameter(o, rival.Relay{
				Host: host, Realm: rig.RealmOf(host), Listen: c.addresses[host], Transport: c.transport,
				Clients: []string{clientHost}, ServerHost: serverHost, Server: c.addresses[serverHost],
				Authority: c.authority, Trace: true, Eager: c.eager,
			})
		},
	}
}
