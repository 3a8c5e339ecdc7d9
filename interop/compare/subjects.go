package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/diamwire/diamwire/interop/internal/load"
	"github.com/diamwire/diamwire/interop/internal/proc"
	"github.com/diamwire/diamwire/interop/internal/rival"
)

// The relay's identity, for a -request that names it.
const (
	relayHost  = "dra.r1.example"
	relayRealm = "r1.example"
)

// relaySubject is something that can stand between the clients and the server.
type relaySubject struct {
	name    string
	program string // empty unless it is written in Go
	start   func(proc.Options, rival.Relay) (*proc.Process, error)
}

func (b *bench) relaySubjects() []relaySubject {
	return []relaySubject{
		{pipe, pipeProgram, startPipe},
		{diamwire, diamwireProgram, b.startDiamwire},
		{goDiameter, goRelayProgram, startGoDiameter},
		{freeDiameter, "", rival.FreeDiameter},
		{erlang, "", rival.Erlang},
	}
}

func startPipe(o proc.Options, r rival.Relay) (*proc.Process, error) {
	return proc.Start(o, binary(pipeProgram), r.Listen.String(), r.Server.String())
}

func startGoDiameter(o proc.Options, r rival.Relay) (*proc.Process, error) {
	return proc.Start(o, binary(goRelayProgram), r.Host, r.Realm, r.Listen.String(), r.Server.String())
}

func (b *bench) startDiamwire(o proc.Options, r rival.Relay) (*proc.Process, error) {
	path := filepath.Join(o.Dir, "diamwire.toml")
	if err := os.WriteFile(path, []byte(b.diamwireConfig(r)), 0o600); err != nil {
		return nil, err
	}
	return proc.Start(o, binary(diamwireProgram), "run", "-config", path)
}

func (o *options) diamwireConfig(r rival.Relay) string {
	var c strings.Builder
	fmt.Fprintf(&c, "host = %q\nrealm = %q\nlisten = [\"aaa://%s\"]\n", r.Host, r.Realm, r.Listen)
	fmt.Fprintln(&c, strings.Join(o.Config, "\n"))
	for _, host := range r.Clients {
		fmt.Fprintf(&c, "[[peer]]\nhost = %q\n%s\n", host, strings.Join(o.ClientConfig, "\n"))
	}
	fmt.Fprintf(&c, "[[peer]]\nhost = %q\nconnect = \"aaa://%s\"\n", r.ServerHost, r.Server)
	// The route in use comes last, so that a linear search would show.
	const route = "[[route]]\nrealm = %q\naction = \"relay\"\npeers = [%q]\n"
	for i := 1; i < o.Routes; i++ {
		fmt.Fprintf(&c, route, fmt.Sprintf("unused%d.example", i), r.ServerHost)
	}
	fmt.Fprintf(&c, route, load.ServerRealm, r.ServerHost)
	return c.String()
}
