package main

import (
	"crypto/tls"
	"errors"
	"fmt"
	"slices"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/interop/internal/load"
	"github.com/diamwire/diamwire/interop/internal/rival"
	"github.com/diamwire/diamwire/wire"
)

// variant is a job, and what its rows add to a subject's name.
type variant struct {
	suffix string
	job    job
}

// versus returns a table of diamwire on several jobs, with the first as the yardstick.
func (b *bench) versus(title string, variants ...variant) scenario {
	yardstick := diamwire + variants[0].suffix
	var contenders []contender
	for _, v := range variants {
		subjects := b.ourBuilds()
		if v.job.hooked {
			subjects = b.hookRelays()
		}
		contenders = append(contenders, b.relayContenders(subjects, v.suffix, v.job)...)
	}
	return scenario{
		title: title,
		columns: []column{
			{heading: "Transactions a second", figure: rate, format: whole},
			{heading: "Of the first row", figure: rate, format: percent, against: yardstick},
			{heading: "CPU for each, µs", figure: cpuMicros, format: decimal},
			{heading: "Peak resident, MiB", figure: peakMiB, format: decimal},
			{heading: "Collections", figure: collections, format: whole},
			{heading: "Relay busy", figure: subjectBusy, format: percent},
			{heading: "Load busy", figure: loadBusy, format: percent},
		},
		contenders: contenders,
	}
}

func (b *bench) tlsScenario() scenario {
	plain := b.newJob(overTLS)
	plain.Clients, plain.Window = 1, b.Window
	secure := plain
	secure.secure = true
	return b.versus(fmt.Sprintf("Relay throughput with TLS on both links: %d in flight, %d-byte requests", b.Window, len(b.request)),
		variant{", TCP", plain}, variant{", TLS", secure})
}

// secure gives the relay an authority, and the load its certificates.
func (b *bench) secure(r *rival.Relay, work *load.Config) (err error) {
	r.Transport = rival.TLS
	if r.Authority, err = rival.NewAuthority(b.dir); err != nil {
		return err
	}
	settings := func(host string) (*tls.Config, error) {
		files, err := r.Authority.Issue(host)
		if err != nil {
			return nil, err
		}
		return files.TLS(r.Host)
	}
	if work.ClientTLS, err = settings(load.ClientHost(0)); err != nil {
		return err
	}
	work.ServerTLS, err = settings(load.ServerHost)
	return err
}

func (b *bench) extensionsScenario() scenario {
	plain := b.newJob(extensions)
	rewritten := plain
	rewritten.config = append([]string{"explicit_routing = true"}, plain.config...)
	rewritten.Request, rewritten.Inspect = edited(b.request, addPathAndPriority), checkRewritten
	// The same AVPs, as a relay that takes no part carries them.
	carried := plain
	carried.clientConfig = append([]string{`drmp = "all"`}, plain.clientConfig...)
	carried.Request = edited(rewritten.Request, func(m *wire.Message) {
		m.Set(avp.DestinationHost.With(load.ServerHost))
		m.Set(avp.DestinationRealm.With(load.ServerRealm))
	})
	return b.versus(
		fmt.Sprintf("Relay throughput with rewrites: %d in flight, %s, %d with the extensions",
			plain.Window, b.describeLoad(), len(rewritten.Request)),
		variant{", plain", plain}, variant{", path and DRMP carried untouched", carried},
		variant{", path popped and DRMP stripped", rewritten})
}

// hookedUser is the User-Name that the hook sets.
const hookedUser = "001010123456789@r3.example"

func (b *bench) hookScenario() scenario {
	plain := b.newJob(hook)
	hooked := plain
	hooked.hooked, hooked.Inspect = true, checkHooked
	return b.versus(fmt.Sprintf("Relay throughput with a Proxy hook: %d in flight, %s", plain.Window, b.describeLoad()),
		variant{", plain", plain}, variant{", hook sets User-Name", hooked})
}

func checkHooked(request []byte) error {
	m, err := wire.Parse(request)
	if err != nil {
		return err
	}
	defer m.Release()
	if string(m.Find(avp.UserName.ID()).Data()) != hookedUser {
		return errors.New("the hook did not set User-Name")
	}
	return nil
}

// edited returns a changed copy of a request, or nil, which the load refuses.
func edited(request []byte, edit func(*wire.Message)) []byte {
	m, err := wire.Parse(request)
	if err != nil {
		return nil
	}
	defer m.Release()
	if edit(m); m.Err() != nil {
		return nil
	}
	return slices.Clone(m.Bytes())
}

func pathRecord(host, realm string) avp.Field {
	return avp.ExplicitPathRecord.With(avp.Append(nil, avp.ExplicitProxyHost.With(host), avp.ExplicitProxyRealm.With(realm)))
}

// addPathAndPriority puts m on an established path through the relay (RFC 6159
// section 4.1). DRMP goes near the front, where stripping it moves most bytes.
func addPathAndPriority(m *wire.Message) {
	m.Insert(m.Find(avp.OriginHost.ID()), avp.DRMP.With(2))
	m.Set(avp.DestinationRealm.With(relayRealm))
	m.RemoveAll(avp.DestinationHost.ID())
	m.Insert(m.Find(avp.DestinationRealm.ID()), avp.DestinationHost.With(relayHost))
	m.Set(avp.ExplicitPath.With(avp.Append(nil, pathRecord(relayHost, relayRealm), pathRecord(load.ServerHost, load.ServerRealm))))
}

// checkRewritten makes sure that the relay does the work that is being timed.
func checkRewritten(request []byte) error {
	m, err := wire.Parse(request)
	if err != nil {
		return err
	}
	defer m.Release()
	rest := avp.Append(nil, pathRecord(load.ServerHost, load.ServerRealm))
	switch {
	case m.Has(avp.DRMP.ID()):
		return errors.New("the relay did not strip DRMP")
	case !slices.Equal(m.Find(avp.ExplicitPath.ID()).List(), rest), string(m.DestinationHost()) != load.ServerHost:
		return errors.New("the relay did not pop the explicit path")
	}
	return nil
}
