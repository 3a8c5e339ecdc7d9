package interop

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/interop/internal/rival"
)

// layout says who plays which part in a [chain].
type layout struct {
	name      string
	stack     stack
	transport rival.Transport
	hosts     []string
	ours      []string
}

func throughFreeDiameter(transport rival.Transport) layout {
	return layout{
		"freeDiameter/ends", freeDiameter(), transport,
		[]string{clientHost, relayHost, serverHost}, []string{clientHost, serverHost},
	}
}

// The subtests are named for the other stack, diamwire's part, the transport and the story.
func TestStacks(t *testing.T) {
	t.Parallel()
	layouts := []layout{throughFreeDiameter(rival.InbandTLS)}
	direct, relayed := []string{clientHost, serverHost}, []string{clientHost, relayHost, serverHost}
	for _, transport := range []rival.Transport{rival.TCP, rival.TLS} {
		layouts = append(layouts, throughFreeDiameter(transport))
		for name, other := range map[string]stack{"go-diameter": goDiameter(), "Erlang": erlang()} {
			layouts = append(layouts,
				layout{name + "/client", other, transport, direct, []string{clientHost}},
				layout{name + "/server", other, transport, direct, []string{serverHost}},
				layout{name + "/relay", other, transport, relayed, []string{relayHost}})
		}
	}
	runLayouts(t, layouts...)
}

const guestVariable = "DIAMWIRE_SCTP_GUEST"

// On a kernel without SCTP, this test runs itself again on one that has it.
func TestFreeDiameterOverSCTP(t *testing.T) {
	t.Parallel()
	freeDiameter().require(t)
	protocols, err := os.ReadFile("/proc/net/protocols")
	if err != nil {
		t.Fatal(err)
	}
	if strings.Contains(string(protocols), "\nSCTP") {
		// Our client dials freeDiameter, which dials our server, so TLS starts in both directions.
		runLayouts(t, throughFreeDiameter(rival.SCTP), throughFreeDiameter(rival.TLSOverSCTP), throughFreeDiameter(rival.InbandTLSOverSCTP))
		return
	}
	if os.Getenv(guestVariable) != "" {
		t.Fatal("the guest's kernel has no SCTP")
	}
	requireProgram(t, "qemu-system-x86_64", "qemu-system-x86")
	requireProgram(t, "busybox", "busybox-static")
	if reason := os.Getenv(noGuestVariable); reason != "" {
		missing(t, reason)
	}
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	cmd := exec.Command(withSCTP, "env", guestVariable+"=1", "DIAMWIRE_REQUIRE=1", self, "-test.v", "-test.run=^"+t.Name()+"$")
	cmd.Env = append(os.Environ(), "WITH_SCTP_SECONDS=300")
	out, err := cmd.CombinedOutput()
	out, recorded := takeRecording(t, out)
	t.Logf("in the guest:\n%s", out)
	if err != nil || !strings.Contains(string(out), "--- PASS: "+t.Name()+"/") {
		t.Errorf("the guest did not pass: %v", err)
	}
	compareWithTshark(t, recorded, chainPorts)
}

// runLayouts tells both stories in each layout. They mostly wait for watchdogs,
// so they all run at once, whatever -parallel says.
func runLayouts(t *testing.T, layouts ...layout) {
	requireNamespace(t)
	var (
		running sync.WaitGroup
		free    ports
	)
	defer startRecording(t, layouts[0].transport == rival.SCTP).finish()
	for _, l := range layouts {
		running.Go(func() {
			t.Run(fmt.Sprint(l.name, "/", l.transport, "/ours_leads"), func(t *testing.T) { oursLeads(l.build(t, &free, false)) })
		})
		running.Go(func() {
			t.Run(fmt.Sprint(l.name, "/", l.transport, "/theirs_leads"), func(t *testing.T) { theirsLeads(l.build(t, &free, true)) })
		})
	}
	running.Wait()
}

func (l layout) build(t *testing.T, free *ports, eager bool) *chain {
	l.stack.require(t)
	c := &chain{
		t: t, transport: l.transport, eager: eager, hosts: l.hosts,
		addresses: map[string]netip.AddrPort{relayHost: free.next(), serverHost: free.next()},
		ours:      map[string]*rig.Node{},
	}
	var err error
	c.authority, err = rival.NewAuthority(t.TempDir())
	c.check(err)
	for _, host := range l.hosts {
		if slices.Contains(l.ours, host) {
			c.startOurs(host)
		} else {
			c.theirs = append(c.theirs, &foreign{stack: l.stack, host: host, dir: t.TempDir()})
		}
	}
	return c
}

// oursLeads has diamwire send the watchdogs and the DPR. In between, the other
// stack crashes, and must answer the watchdogs of RFC 3539 to be used again.
func oursLeads(c *chain) {
	c.connect()
	c.exchange()
	c.awaitLogged("DWR")
	c.wantSteady()

	c.stopTheirs(syscall.SIGKILL)
	c.connect()
	c.exchange()

	for _, node := range c.ours {
		ctx, cancel := context.WithTimeout(c.t.Context(), 10*time.Second)
		c.check(node.Shutdown(ctx))
		cancel()
	}
	c.awaitLogged("DPR")
}

// theirsLeads has the other stack send the watchdogs and the DPR, and come back.
func theirsLeads(c *chain) {
	c.connect()
	c.awaitLogged("DWA")
	c.exchange()
	c.wantSteady()

	c.stopTheirs(syscall.SIGTERM)
	c.awaitLogged("DPA")
	c.eachLink(func(f *foreign, host string) {
		line := "peer=" + f.host + ` reason="the peer disconnected with Disconnect-Cause 0 (REBOOTING)"`
		c.await(host+" to log "+line, func() bool { return strings.Contains(c.ours[host].Log.String(), line) })
	})

	c.connect()
	c.exchange()
}
