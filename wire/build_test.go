package wire

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/fixture/captures"
)

func TestBuildInDirtyBuffer(t *testing.T) {
	m := NewRequest(testCommand)
	defer m.Release()
	copy(m.buf[HeaderSize:cap(m.buf)], bytes.Repeat([]byte{0xff}, buildSize))
	six := avp.Bytes{Code: 1, Vendor: 10415}.WithString("abcdef")
	m.Add(six)
	m.Begin(outer)
	m.Begin(inner)
	m.End()
	m.Add(six)
	m.End()
	const padded = "00000001 80000012 000028af 616263646566 0000"
	wantBytes(t, m, frame(unhex(padded+"00000384 00000028 00000385 8000000c 000028af"+padded)))
}

func TestOpenGroup(t *testing.T) {
	m := request(t, leaf.WithString("a"))
	m.Begin(avp.ProxyInfo)
	m.Add(avp.OriginHost.With("not at the top level"))
	wantError(t, m.Err(), "not ended")
	if !bytes.Equal(m.AVPs(), list(leaf.WithString("a"))) || m.Has(avp.ProxyInfo.ID()) {
		t.Errorf("an open group is visible in %x", m.AVPs())
	}
	m.End()
	wantAVPs(t, m, leaf.WithString("a"), group(avp.ProxyInfo, avp.OriginHost.With("not at the top level")))
}

func TestFirstErrorSticks(t *testing.T) {
	never := avp.EventTimestamp.With(time.Time{})
	for _, tt := range []struct {
		misuse func(m *Message)
		want   string
	}{
		{func(m *Message) { m.End() }, "End without Begin"},
		{func(m *Message) { m.Add(never) }, "AVP 55 cannot be encoded"},
		{func(m *Message) { m.Replace(m.Find(leaf.ID()), never) }, "AVP 55 cannot be encoded"},
		{func(m *Message) { m.Begin(outer); m.Set(leaf.With(nil)); m.End() }, "not ended"},
		{func(m *Message) { m.Begin(outer); m.Set(avp.Class.With(nil)); m.End() }, "not ended"},
		{func(m *Message) { m.Begin(outer); m.RemoveAll(leaf.ID()); m.End() }, "not ended"},
	} {
		m := request(t, leaf.WithString("a"))
		tt.misuse(m)
		before := slices.Clone(m.Bytes())
		m.Add(leaf.WithString("b"))
		m.Begin(outer)
		m.End()
		m.Set(leaf.WithString("c"))
		m.Remove(m.Find(leaf.ID()))
		m.RemoveAll(leaf.ID())
		wantError(t, m.Err(), tt.want)
		if !bytes.Equal(m.Bytes(), before) {
			t.Errorf("the message changed after %q", tt.want)
		}
	}
}

func nested(depth int, f avp.Field) avp.Field {
	for range depth {
		f = group(inner, f)
	}
	return f
}

func TestDepthLimit(t *testing.T) {
	for _, limit := range []int{1, avp.MaxDepth, 100} {
		for _, depth := range []int{limit, limit + 1} {
			old, changed := leaf.WithString("a"), leaf.WithString("longer")
			built, replaced, extended := request(t), request(t, nested(depth, old)), request(t, nested(depth-1, group(inner)))
			if limit != avp.MaxDepth {
				for _, m := range []*Message{built, replaced, extended} {
					m.SetMaxDepth(limit)
				}
			}
			for range depth {
				built.Begin(inner)
			}
			built.Add(changed)
			for range depth {
				built.End()
			}
			replaced.Replace(at(replaced, make([]int, depth+1)...), changed)
			extended.AddTo(at(extended, make([]int, depth)...), changed)
			for _, m := range []*Message{built, replaced, extended} {
				if depth > limit {
					wantError(t, m.Err(), fmt.Sprint("limit of ", limit))
				} else {
					wantAVPs(t, m, nested(depth, changed))
				}
			}
		}
	}
}

func TestDepthLimitIsInherited(t *testing.T) {
	req := request(t)
	req.SetMaxDepth(1)
	for _, m := range []*Message{req.Clone(), NewAnswer(req, "h", "r")} {
		m.Begin(outer)
		m.Begin(inner)
		wantError(t, m.Err(), "limit of 1")
		m.Release()
	}
}

func TestSizeLimit(t *testing.T) {
	data := make([]byte, MaxSize-HeaderSize-8+1)
	full := request(t)
	full.Add(leaf.With(data[1:]))
	full.Set(leaf.With(data[1:])) // its scratch space needs the largest size class
	wantBytes(t, parse(t, full.Bytes()), frame(list(leaf.With(data[1:]))))
	for _, exceed := range []func(*Message){
		func(m *Message) { m.Add(leaf.With(nil)) },
		func(m *Message) { m.Begin(outer) },
		func(m *Message) { m.Set(leaf.With(data)) },
		func(m *Message) { m.Insert(m.Find(leaf.ID()), leaf.With(nil)) },
	} {
		m := full.Clone()
		exceed(m)
		wantError(t, m.Err(), "exceed 16777212 bytes")
		m.Release()
	}
}

func TestViewsSurviveAdd(t *testing.T) {
	m := request(t, avp.SessionID.With("session"))
	session := m.SessionID()
	var members []avp.Field
	m.Begin(outer)
	for range 5000 {
		m.Add(leaf.With(session))
		members = append(members, leaf.WithString("session"))
	}
	m.End()
	wantAVPs(t, m, avp.SessionID.With("session"), group(outer, members...))
}

// rebuild takes for a group whatever has the form of one, and returns how many it met.
func rebuild(m *Message, l avp.List) (groups int) {
	for a, err := range l.All() {
		m.fail(err)
		members := a.List()
		if len(members) == 0 || len(members)%4 != 0 || members.Check() != nil {
			m.Add(a.Field())
			continue
		}
		m.Begin(avp.Group{Code: a.ID().Code, Vendor: a.ID().Vendor, Flags: a.Flags()})
		groups += 1 + rebuild(m, members)
		m.End()
	}
	return groups
}

func TestCapturesAreRebuilt(t *testing.T) {
	all, groups := captures.All(t), 0
	for _, c := range all {
		t.Run(c.Name, func(t *testing.T) {
			in := parse(t, c.Bytes)
			wantBytes(t, in, c.Bytes)
			out := NewRequest(Command{Application{ID: in.Application()}, in.Code()})
			defer out.Release()
			out.SetFlags(in.Flags())
			out.SetHopByHop(in.HopByHop())
			out.SetEndToEnd(in.EndToEnd())
			groups += rebuild(out, in.AVPs())
			wantBytes(t, out, c.Bytes)
		})
	}
	t.Logf("%d messages with %d groups", len(all), groups)
	if groups == 0 {
		t.Error("no group was met")
	}
}
