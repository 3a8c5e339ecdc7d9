package wire

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/diamwire/diamwire/avp"
)

// at follows a path of positions down through groups.
func at(m *Message, path ...int) (found avp.AVP) {
	l := m.AVPs()
	for _, position := range path {
		var members []avp.AVP
		for a, err := range l.All() {
			m.fail(err)
			members = append(members, a)
		}
		found = members[position]
		l = found.List()
	}
	return found
}

// surround puts members at some depth, with indexed AVPs on both sides at each level.
func surround(depth int, members []avp.Field) []avp.Field {
	for _, key := range []avp.Group{inner, avp.ProxyInfo, outer}[:depth] {
		members = []avp.Field{avp.SessionID.With("before"), group(key, members...), avp.DestinationRealm.With("after")}
	}
	return members
}

// Every edit, at every position and depth, with a value that is shorter, equal,
// longer, or too long for the buffer.
func TestEdits(t *testing.T) {
	members := []avp.Field{avp.RouteRecord.With("first"), avp.OriginHost.With("other"), avp.RouteRecord.With("again")}
	for depth := range 4 {
		parent := slices.Repeat([]int{1}, depth)
		for _, size := range []int{0, 1, 5, 8, 9, 100, 600, 70000} {
			value := strings.Repeat("x", size)
			for _, f := range []avp.Field{avp.RouteRecord.With(value), avp.UserName.With(value), leaf.WithString(value)} {
				t.Run(fmt.Sprintf("depth %d, %v of %d", depth, f.ID(), size), func(t *testing.T) {
					check := func(edit func(*Message), want ...[]avp.Field) {
						t.Helper()
						m := request(t, surround(depth, members)...)
						edit(m)
						wantAVPs(t, m, surround(depth, slices.Concat(want...))...)
					}
					added := []avp.Field{f}
					for i := range members {
						path := append(parent, i)
						check(func(m *Message) { m.Replace(at(m, path...), f) }, members[:i], added, members[i+1:])
						check(func(m *Message) { m.Insert(at(m, path...), f) }, members[:i], added, members[i:])
						check(func(m *Message) { m.Remove(at(m, path...)) }, members[:i], members[i+1:])
					}
					switch {
					case depth > 0:
						check(func(m *Message) { m.AddTo(at(m, parent...), f) }, members, added)
					case f.ID() == avp.RouteRecord.ID():
						check(func(m *Message) { m.Set(f) }, added, members[1:])
					default:
						check(func(m *Message) { m.Set(f) }, members, added)
					}
				})
			}
		}
	}
}

func TestEditAtEveryFillOfTheBuffer(t *testing.T) {
	for size := range 2100 {
		value := bytes.Repeat([]byte{'x'}, size)
		m := request(t, group(outer, leaf.With(nil)), avp.OriginHost.With("h"))
		m.Replace(at(m, 0, 0), leaf.With(value))
		wantAVPs(t, m, group(outer, leaf.With(value)), avp.OriginHost.With("h"))
	}
}

func TestFieldBorrowsFromTheMessage(t *testing.T) {
	for _, size := range []int{3, 40, 3000} {
		value := strings.Repeat("0123456789", size)
		session, host := avp.SessionID.With("s"), avp.OriginHost.With(value)

		m := request(t, session, host)
		m.Set(avp.SessionID.WithBytes(m.OriginHost())) // from bytes that the edit moves
		wantAVPs(t, m, avp.SessionID.With(value), host)

		m.Set(avp.SessionID.WithBytes(m.SessionID()[7:])) // from bytes that it overwrites
		wantAVPs(t, m, avp.SessionID.With(value[7:]), host)

		m = request(t, session, host)
		m.Insert(at(m, 0), outer.With(m.AVPs())) // from all of them
		wantAVPs(t, m, group(outer, session, host), session, host)

		m.AddTo(at(m, 0), at(m, 0).Field())
		wantAVPs(t, m, group(outer, session, host, group(outer, session, host)), session, host)
	}
}

func TestEditGroupThatLeavesOutPadding(t *testing.T) {
	// Both groups end with the leaf's last byte.
	received := frame(unhex("00000384 0000001d 00000385 80000015 000028af 00000386 00000009 61000000 00000108 40000009 68000000"))
	a, b := leaf.WithString("a"), leaf.WithString("bbbbb")
	for _, tt := range []struct {
		edit func(*Message)
		want avp.Field
	}{
		{func(m *Message) { m.Replace(at(m, 0, 0, 0), a) }, group(outer, group(inner, a))},
		{func(m *Message) { m.Replace(at(m, 0, 0, 0), b) }, group(outer, group(inner, b))},
		{func(m *Message) { m.Insert(at(m, 0, 0, 0), b) }, group(outer, group(inner, b, a))},
		{func(m *Message) { m.AddTo(at(m, 0, 0), b) }, group(outer, group(inner, a, b))},
		{func(m *Message) { m.Remove(at(m, 0, 0, 0)) }, group(outer, group(inner))},
		{func(m *Message) { m.Remove(at(m, 0, 0)) }, group(outer)},
	} {
		m := parse(t, received)
		if got, err := leaf.Get(at(m, 0, 0).List()); string(got) != "a" || err != nil {
			t.Fatalf("read %q, %v", got, err)
		}
		tt.edit(m)
		wantAVPs(t, m, tt.want, avp.OriginHost.With("h"))
	}
}

func TestEditLeavesOtherBytesAlone(t *testing.T) {
	odd := unhex("00000386 bf00000d 00000000 61ffffff")
	m := parse(t, frame(slices.Concat(odd, list(avp.OriginHost.With("h")), odd)))
	m.Set(avp.OriginHost.With("longer"))
	wantBytes(t, m, frame(slices.Concat(odd, list(avp.OriginHost.With("longer")), odd)))
}

func TestRemoveAll(t *testing.T) {
	for _, gone := range []avp.Field{avp.RouteRecord.With("gone"), leaf.WithString("g")} {
		stay := []avp.Field{
			avp.SessionID.With("s"), avp.OriginHost.With("first"), group(outer, gone),
			avp.Raw(avp.ID{Code: gone.ID().Code, Vendor: 10415}, 0, nil), avp.OriginHost.With("second"), avp.DRMP.With(1),
		}
		for places := range 1 << (len(stay) + 1) {
			fields := slices.Clone(stay)
			for i := len(stay); i >= 0; i-- {
				if places>>i&1 != 0 {
					fields = slices.Insert(fields, i, gone, gone)
				}
			}
			m := request(t, fields...)
			m.RemoveAll(gone.ID())
			wantAVPs(t, m, stay...)
		}
	}
}

func TestEditRefusesOtherViews(t *testing.T) {
	fields := []avp.Field{avp.SessionID.With("a long session"), group(outer, leaf.WithString("member")), leaf.WithString("last")}
	for name, view := range map[string]func(*Message) avp.AVP{
		"absent":               func(m *Message) avp.AVP { return m.Find(avp.Class.ID()) },
		"a copy":               func(m *Message) avp.AVP { return slices.Clone(at(m, 0)) },
		"of a twin":            func(*Message) avp.AVP { return at(request(t, fields...), 0) },
		"cut short":            func(m *Message) avp.AVP { return at(m, 0)[:9] },
		"inside a header":      func(m *Message) avp.AVP { return at(m, 1)[4:] },
		"inside a string":      func(m *Message) avp.AVP { return at(m, 0)[8:] },
		"from before a move":   func(m *Message) avp.AVP { a := at(m, 1); m.Set(avp.SessionID.With("s")); return a },
		"removed from the end": func(m *Message) avp.AVP { a := at(m, 2); m.Remove(a); return a },
		"of an outgrown buffer": func(m *Message) avp.AVP {
			a := at(m, 0)
			m.Add(leaf.With(make([]byte, 4096)))
			return a
		},
	} {
		for _, edit := range []func(*Message, avp.AVP, avp.Field){
			(*Message).Replace, (*Message).Insert, (*Message).AddTo,
			func(m *Message, a avp.AVP, _ avp.Field) { m.Remove(a) },
		} {
			m := request(t, fields...)
			a := view(m)
			before := slices.Clone(m.Bytes())
			edit(m, a, leaf.With(nil))
			if !errors.Is(m.Err(), errForeignView) || !bytes.Equal(m.Bytes(), before) {
				t.Errorf("%s: error %v, bytes %x", name, m.Err(), m.Bytes())
			}
		}
	}
}
