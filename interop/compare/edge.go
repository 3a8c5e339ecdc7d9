package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/diamwire/diamwire/interop/internal/load"
	"github.com/diamwire/diamwire/wire"
)

const (
	imsiPrefixes    = 100_000
	clientPseudonym = "node-a." + load.ClientRealm
)

// edgeScenario gives the relay no route but by IMSI, so an answer of 2001 shows that the lookup was made.
func (b *bench) edgeScenario() scenario {
	plain := b.newJob(edge)
	plain.Clients, plain.Window = 1, b.Window
	byIMSI := plain
	byIMSI.profiled, byIMSI.routeConfig = false, []string{"imsi = [" + manyPrefixes() + "]"}
	guarded := byIMSI
	guarded.profiled, plain.profiled = plain.profiled, false
	guarded.config = append([]string{fmt.Sprintf("hiding = { hosts = [%q], names = { %q = %q } }", "*."+load.ClientRealm, load.ClientHost(0), clientPseudonym)}, plain.config...)
	guarded.clientConfig = append([]string{fmt.Sprintf("origin_realms = [%q]", load.ClientRealm), "rate = 10000000"}, plain.clientConfig...)
	guarded.serverConfig, guarded.Inspect = []string{"hide = true"}, checkHidden
	guarded.moreTables = "[[route]]\nrealm = \"*\"\nfrom = [\"*." + load.ClientRealm + "\"]\ncommands = [317]\naction = \"reject\"\n"
	s := b.versus(fmt.Sprintf("Relay throughput at an edge: %d in flight, %d-byte requests", plain.Window, len(b.request)),
		variant{", plain", plain}, variant{", by IMSI among 100,000 prefixes", byIMSI}, variant{", with screening and hiding too", guarded})
	s.contenders = slices.DeleteFunc(s.contenders, func(c contender) bool { // the release has none of these keys
		return c.subject == release && !strings.HasSuffix(c.name, ", plain")
	})
	return s
}

// manyPrefixes have four lengths. Only one of the shortest covers the request, so each length is tried.
func manyPrefixes() string {
	var list strings.Builder
	list.WriteString(`"00101012"`)
	for i := 1; i < imsiPrefixes; i++ {
		fmt.Fprintf(&list, ",\n\"002%05d%s\"", i, "000"[:i%4])
	}
	return list.String()
}

func checkHidden(request []byte) error {
	m, err := wire.Parse(request)
	if err != nil {
		return err
	}
	defer m.Release()
	if string(m.OriginHost()) != clientPseudonym || strings.Contains(string(request), load.ClientHost(0)) {
		return errors.New("the relay did not hide the client")
	}
	return nil
}
