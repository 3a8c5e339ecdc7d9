//go:build !race

package wire_test

import (
	"bytes"
	"testing"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/fixture"
	"github.com/diamwire/diamwire/wire"
)

func TestCodecAllocs(t *testing.T) {
	var (
		service = avp.Group{Code: 456}
		large   = make([]byte, 100<<10)
		src     bytes.Reader
		reader  = wire.NewReader(&src, wire.MaxSize)
	)
	check := func(ok bool) {
		if !ok {
			t.Error("the operation failed")
		}
	}
	finish := func(m *wire.Message) {
		check(m.Err() == nil)
		m.Release()
	}
	reread := func(m *wire.Message) {
		src.Reset(m.Bytes())
		check(reader.Wait() == nil)
		next, err := reader.Next()
		check(err == nil && !reader.Ready())
		finish(next)
	}
	member := func(group avp.AVP) avp.AVP {
		a, _ := group.List().Find(service.ID())
		return a
	}
	base := fixture.BuildCCR()
	defer base.Release()
	base.Add(avp.ProxyInfo.With(avp.Append(nil, avp.ProxyHost.With("proxy"))))

	for name, op := range map[string]func(*wire.Message){
		"Parse":     func(*wire.Message) {},
		"Next":      reread,
		"NextLarge": func(m *wire.Message) { m.Add(avp.Class.With(large)); reread(m) },
		"Build":     func(*wire.Message) { finish(fixture.BuildCCR()) },
		"NewAnswer": func(m *wire.Message) { finish(wire.NewAnswer(m, "host", "realm")) },
		"Clone":     func(m *wire.Message) { finish(m.Clone()) },
		"ReadAll":   func(m *wire.Message) { _, err := fixture.ReadAll(m); check(err == nil) },
		"Header":    func(m *wire.Message) { m.SetHopByHop(m.EndToEnd()); m.SetFlags(m.Flags()) },
		"Find": func(m *wire.Message) {
			check(m.Has(service.ID()) && !m.Has(avp.Class.ID()) && m.From(avp.ProxyInfo.ID()) != nil && m.SessionID() != nil)
		},
		"Add":         func(m *wire.Message) { m.Add(avp.RouteRecord.WithBytes(m.OriginHost())) },
		"SetShorter":  func(m *wire.Message) { m.Set(avp.DestinationRealm.With("r")) },
		"SetEqual":    func(m *wire.Message) { m.Set(avp.DestinationRealm.With("r4.example")) },
		"SetLonger":   func(m *wire.Message) { m.Set(avp.DestinationRealm.With("a.longer.example")) },
		"SetGrowing":  func(m *wire.Message) { m.Set(avp.DestinationRealm.WithBytes(large)) },
		"SetFromHere": func(m *wire.Message) { var realm [40]byte; m.Set(avp.DestinationRealm.WithBytes(realm[:])) },
		"Insert":      func(m *wire.Message) { m.Insert(m.Find(service.ID()), avp.DRMP.With(1)) },
		"AddTo":       func(m *wire.Message) { m.AddTo(m.Find(service.ID()), avp.DRMP.With(1)) },
		"Remove":      func(m *wire.Message) { m.Remove(m.Find(service.ID())) },
		"RemoveAll":   func(m *wire.Message) { m.RemoveAll(avp.ID{Code: 443}) },
		"Result":      func(m *wire.Message) { m.SetResult(wire.TooBusy); check(m.Result() == wire.TooBusy) },
		"ExperimentalResult": func(m *wire.Message) {
			m.SetExperimentalResult(wire.ExperimentalResult{Vendor: 10415, Code: 5420})
			check(m.Result() == 5420)
		},
		"EditAtDepthLimit": func(m *wire.Message) {
			group := m.Find(service.ID())
			for depth := range avp.MaxDepth {
				m.AddTo(group, service.With(nil))
				group = m.Find(service.ID())
				for range depth + 1 {
					group = member(group)
				}
			}
			m.Replace(group, avp.DRMP.With(1))
		},
	} {
		n := testing.AllocsPerRun(100, func() {
			m, err := wire.Parse(base.Bytes())
			if err != nil {
				t.Fatal(err)
			}
			op(m)
			finish(m)
		})
		if n != 0 {
			t.Errorf("%s: %v allocations", name, n)
		}
	}
}
