package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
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
	program program //  empty unless it must be built
	start   func(proc.Options, rival.Relay, *job) (*proc.Process, error)
}

// checkout is a tree of diamwire's source, as a subject.
type checkout struct{ name, release string }

func (c checkout) program(folder string) program { return program{folder, c.release} }

// checkouts returns this tree, and that of -release.
func (b *bench) checkouts() []checkout {
	if b.Release == "" {
		return []checkout{{name: diamwire}}
	}
	return []checkout{{name: diamwire}, {release, b.Release}}
}

// ourBuilds returns this tree's command, then the release's and those of -binary.
func (b *bench) ourBuilds() (builds []relaySubject) {
	for _, c := range b.checkouts() {
		command := c.program(diamwireProgram)
		builds = append(builds, relaySubject{c.name, command, diamwireAt(command.binary())})
	}
	return append(builds, b.others...)
}

// hookRelays leaves out -binary, since the command has no hooks.
func (b *bench) hookRelays() (relays []relaySubject) {
	for _, c := range b.checkouts() {
		relay := c.program(hookProgram)
		relays = append(relays, relaySubject{c.name, relay, func(o proc.Options, r rival.Relay, _ *job) (*proc.Process, error) {
			return proc.Start(o, relay.binary(), r.Host, r.Realm, r.Listen.String(), r.ServerHost, r.Server.String(), hookedUser)
		}})
	}
	return relays
}

func pipeSubject() relaySubject { return relaySubject{pipe, ours(pipeProgram), startPipe} }

func (b *bench) relaySubjects() []relaySubject {
	return slices.Concat([]relaySubject{pipeSubject()}, b.ourBuilds(), []relaySubject{
		{goDiameter, ours(goRelayProgram), startGoDiameter},
		{freeDiameter, program{}, startFreeDiameter},
		{erlang, program{}, startErlang},
	})
}

func startPipe(o proc.Options, r rival.Relay, _ *job) (*proc.Process, error) {
	return proc.Start(o, ours(pipeProgram).binary(), r.Listen.String(), r.Server.String())
}

func startGoDiameter(o proc.Options, r rival.Relay, _ *job) (*proc.Process, error) {
	return proc.Start(o, ours(goRelayProgram).binary(), r.Host, r.Realm, r.Listen.String(), r.Server.String())
}

func startFreeDiameter(o proc.Options, r rival.Relay, _ *job) (*proc.Process, error) {
	return rival.FreeDiameter(o, r)
}

func startErlang(o proc.Options, r rival.Relay, _ *job) (*proc.Process, error) {
	return rival.Erlang(o, r)
}

func diamwireAt(command string) func(proc.Options, rival.Relay, *job) (*proc.Process, error) {
	return func(o proc.Options, r rival.Relay, j *job) (*proc.Process, error) {
		config, err := j.diamwireConfig(r)
		if err != nil {
			return nil, err
		}
		path := filepath.Join(o.Dir, "diamwire.toml")
		if err := os.WriteFile(path, []byte(config), 0o600); err != nil {
			return nil, err
		}
		return proc.Start(o, command, "run", "-config", path)
	}
}

func (j *job) diamwireConfig(r rival.Relay) (string, error) {
	scheme := "aaa"
	if j.secure {
		scheme = "aaas"
	}
	var c strings.Builder
	fmt.Fprintf(&c, "host = %q\nrealm = %q\nlisten = [\"%s://%s\"]\n", r.Host, r.Realm, scheme, r.Listen)
	fmt.Fprintln(&c, strings.Join(j.config, "\n"))
	if j.secure {
		files, err := r.Authority.Issue(r.Host)
		if err != nil {
			return "", err
		}
		fmt.Fprintf(&c, "[tls]\ncert = %q\nkey = %q\nca = %q\n", files.CertFile, files.KeyFile, files.CAFile)
	}
	for _, host := range r.Clients {
		fmt.Fprintf(&c, "[[peer]]\nhost = %q\n%s\n", host, strings.Join(j.clientConfig, "\n"))
	}
	fmt.Fprintf(&c, "[[peer]]\nhost = %q\nconnect = \"%s://%s\"\n", r.ServerHost, scheme, r.Server)
	fmt.Fprintln(&c, strings.Join(j.serverConfig, "\n"))
	// The route in use comes last, so that a linear search would show.
	const route = "[[route]]\nrealm = %q\naction = \"relay\"\npeers = [%q]\n"
	for i := 1; i < j.routes; i++ {
		fmt.Fprintf(&c, route, fmt.Sprintf("unused%d.example", i), r.ServerHost)
	}
	fmt.Fprintf(&c, route, load.ServerRealm, r.ServerHost)
	fmt.Fprintf(&c, "%s\n%s", strings.Join(j.routeConfig, "\n"), j.moreTables)
	return c.String(), nil
}
