package slp

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/diamwire/diamwire/internal/test/testslp"
)

// inNamespace runs the calling test again in a process with a network namespace
// of its own, where it reports true. Nothing else may multicast.
func inNamespace(t *testing.T) bool {
	const variable = "DIAMWIRE_OUTER_NAMESPACE"
	ours, err := os.Readlink("/proc/self/ns/net")
	if err != nil {
		unavailable(t, err)
	}
	if outer := os.Getenv(variable); outer != "" {
		if interfaces, err := net.Interfaces(); err != nil || ours == outer || slices.ContainsFunc(interfaces, func(i net.Interface) bool { return i.Flags&net.FlagUp != 0 }) {
			t.Fatalf("this is no new namespace: %v, %v", interfaces, err)
		}
		if out, err := exec.Command("ip", "link", "set", "lo", "up", "multicast", "on").CombinedOutput(); err != nil {
			t.Fatalf("ip: %v\n%s", err, out)
		}
		return true
	}
	if _, err := exec.LookPath("ip"); err != nil {
		unavailable(t, err)
	}
	t.Parallel()
	cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.v", "-test.timeout=2m", "-test.run=^"+t.Name()+"$")
	cmd.Env, cmd.SysProcAttr = append(os.Environ(), variable+"="+ours), &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET}
	switch out, err := cmd.CombinedOutput(); {
	case errors.Is(err, os.ErrPermission):
		unavailable(t, fmt.Errorf("a network namespace: %w", err))
	case err == nil && strings.Contains(string(out), "--- SKIP"):
		t.Skipf("%s", out)
	case err != nil || !strings.Contains(string(out), "--- PASS"):
		t.Errorf("%v\n%s", err, out)
	}
	return false
}

// site starts agents at 127.0.0.2 and up. Each hears the multicast requests that do not list it.
func site(t *testing.T, answers ...answerer) (r *Resolver, agents []*testslp.Agent) {
	for i, answer := range answers {
		agents = append(agents, testslp.Start(t, fmt.Sprintf("127.0.0.%d:427", 2+i), answer))
	}
	group, local := [4]byte{239, 255, 255, 253}, [4]byte{127, 0, 0, 1}
	fd, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_DGRAM|syscall.SOCK_CLOEXEC, 0) // package net would bind the wildcard
	if err = errors.Join(err, syscall.Bind(fd, &syscall.SockaddrInet4{Addr: group, Port: 427}),
		syscall.SetsockoptIPMreq(fd, syscall.IPPROTO_IP, syscall.IP_ADD_MEMBERSHIP, &syscall.IPMreq{Multiaddr: group, Interface: local})); err != nil {
		t.Fatal(err)
	}
	file := os.NewFile(uintptr(fd), "group")
	defer file.Close()
	conn, err := net.FilePacketConn(file)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	go func() {
		for buffer := make([]byte, 1400); ; {
			size, from, err := conn.ReadFrom(buffer)
			if err != nil {
				return
			}
			q := testslp.Parse(buffer[:size], "multicast")
			for _, agent := range agents {
				if !slices.Contains(strings.Split(q.Responders, ","), agent.Address.Addr().String()) {
					agent.Hear(q, from)
				}
			}
		}
	}()
	return &Resolver{Realms: []string{realm}, Multicast: true, Interface: netip.AddrFrom4(local), Timeout: 2 * brief}, agents
}

// as has an agent answer requests for directory agents, and the others.
func as(directory, services answerer) answerer {
	return func(q query) [][]byte {
		if q.Subject == agentType {
			return directory(q)
		}
		return services(q)
	}
}

func wantHeard(t *testing.T, agent *testslp.Agent, want ...string) {
	t.Helper()
	var got []string
	for _, q := range agent.Requests() {
		got = append(got, strings.TrimSpace(fmt.Sprintln(q.Network, strings.TrimPrefix(q.Subject, "service:"), q.Scopes, q.Responders)))
	}
	if !slices.Equal(got, want) {
		t.Errorf("%v heard %q, want %q", agent.Address, got, want)
	}
}

func TestMulticastConverges(t *testing.T) {
	if !inNamespace(t) {
		return
	}
	const urlC = "service:diameter:aaas://c.example.net"
	lossy := func(q query) [][]byte {
		if q.Responders == "" {
			return [][]byte{[]byte("noise")}
		}
		return listing(urlC)(q)
	}
	r, agents := site(t, as(silent, overflowing(listing(urlA, urlB))), as(silent, lossy), silent)
	if find(t, r, targetA, targetB, "0 aaas://c.example.net:5868"); r.Malformed() != 1 {
		t.Errorf("%d were malformed", r.Malformed())
	}
	wantHeard(t, agents[2], "multicast directory-agent DEFAULT", "multicast directory-agent DEFAULT",
		"multicast diameter DEFAULT", "multicast diameter DEFAULT 127.0.0.2", "multicast diameter DEFAULT 127.0.0.2,127.0.0.3")
	wantDissected(t, slices.Concat(agents[0].Requests(), agents[2].Requests()))
}

func TestDirectoryAgentsComeBeforeMulticast(t *testing.T) {
	if !inNamespace(t) {
		return
	}
	s := newSigner("site")
	signedAs := func(booted byte, s signer) answerer {
		return func(q query) [][]byte { return advert(q, booted, "other,CORE", s) }
	}
	offers := func(url string) answerer { return func(q query) [][]byte { return q.Services(s.entry(url)) } }
	r, agents := site(t, as(signedAs(1, s), offers(urlA)), as(signedAs(0, s), silent), as(signedAs(1, newSigner("site")), silent), as(silent, offers(urlB)))
	r.Scopes, r.Keys = []string{"core"}, s.keys()
	find(t, r, targetA)
	find(t, r, targetA)
	wantHeard(t, agents[0], "multicast directory-agent core", "udp diameter core", "udp diameter core")
	for _, agent := range agents[1:] { // one that is going down, a forger, and a service agent
		wantHeard(t, agent, "multicast directory-agent core")
	}
	if r.Malformed() != 1 {
		t.Errorf("%d were malformed", r.Malformed())
	}
	agents[0].Set(func(q query) [][]byte { return [][]byte{q.Reply(2, 10)} })
	find(t, r, targetA, targetB)
}

func TestScopeWithoutADirectoryAgentIsMulticast(t *testing.T) {
	if !inNamespace(t) {
		return
	}
	directory := func(q query) [][]byte { return advert(q, 1, "core") }
	r, agents := site(t, as(directory, listing(urlA)), as(silent, listing(urlB)))
	r.Scopes = []string{"core", "edge"}
	find(t, r, targetA, targetB)
	heard := []string{"multicast directory-agent core,edge", "multicast directory-agent core,edge 127.0.0.2", "multicast diameter edge"}
	wantHeard(t, agents[1], heard...)

	r.Agents = []netip.AddrPort{agents[0].Address} // a configured agent comes before all that
	find(t, r, targetA)
	wantHeard(t, agents[1], heard...)
}
