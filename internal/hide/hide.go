// Package hide is topology hiding on a bare message. route.Hiding describes it.
package hide

import (
	"encoding/binary"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/explicit"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/wire"
)

const (
	// maxRenamed bounds the edits of one message, since each moves all that follows it.
	maxRenamed = 128
	// maxHidingDepth bounds the descent into a Failed-AVP or a Proxy-Info.
	maxHidingDepth = 8

	sourceID, load = 649, 650 // RFC 8581 and RFC 8583
)

var errTooManyNames = fmt.Errorf("more than %d AVPs have a name to change", maxRenamed)

// Table is immutable.
type Table struct {
	agent   string
	out, in nameTable
}

// New is route.NewHiding.
func New(agent string, hosts []string, pseudonyms map[string]string) *Table {
	t := &Table{agent: agent, out: nameTable{hides: true}}
	for _, host := range hosts {
		if suffix, isPattern := strings.CutPrefix(host, "*"); isPattern {
			t.out.addSuffix(suffix)
		} else {
			t.out.add(&alias{name: host, qualified: strings.Contains(host, ".")})
		}
	}
	for _, host := range slices.Sorted(maps.Keys(pseudonyms)) {
		pseudonym, qualified := pseudonyms[host], strings.Contains(host, ".")
		t.out.add(&alias{name: host, other: pseudonym, qualified: qualified})
		t.out.add(&alias{name: pseudonym, open: true})
		t.in.add(&alias{name: pseudonym, other: host, qualified: qualified})
	}
	t.out.add(&alias{name: agent, open: true, isAgent: true})
	return t
}

// Protects reports whether host is a protected name, or a pseudonym.
func (t *Table) Protects(host []byte) bool {
	if a, listed := fold.Get(t.out.aliases, host); listed {
		return !a.isAgent
	}
	return t.out.suffixOf(host) > 0
}

// Hide is route.Hiding.Hide.
func (t *Table) Hide(m *wire.Message) error {
	r := renaming{m: m, names: &t.out, agent: t.agent}
	return r.run()
}

// Restore is route.Hiding.Restore.
func (t *Table) Restore(m *wire.Message) error {
	r := renaming{m: m, names: &t.in}
	return r.run()
}

// RestoreAnswer is Restore for the answer to req, as that was before it was
// hidden. It also gives back what had become the agent's name in req's Proxy-Info
// and Explicit-Path.
func (t *Table) RestoreAnswer(ans, req *wire.Message) error {
	if err := t.Restore(ans); err != nil {
		return err
	}
	if req.Has(avp.ProxyInfo.ID()) { // an answer has its request's (RFC 6733 section 6.2)
		ans.RemoveAll(avp.ProxyInfo.ID())
		for a, err := range req.From(avp.ProxyInfo.ID()).All() {
			if err == nil && a.ID() == avp.ProxyInfo.ID() {
				ans.Add(a.Field())
			}
		}
	}
	if ans.Has(avp.ExplicitPath.ID()) {
		t.restorePath(ans, explicit.In(req).List())
	}
	return ans.Err()
}

// restorePath replaces the start of a discovered path with the records that were sent.
func (t *Table) restorePath(ans *wire.Message, sent avp.List) {
	lost, left := 0, 0
	for record, err := range sent.All() {
		if err != nil {
			return
		} else if t.out.isNameless(hostIn(record)) {
			lost++
		} else {
			left++
		}
	}
	if lost == 0 {
		return
	}
	if !hasRecord(sent, t.agent) {
		left++
	}
	var room [4 * explicit.RecordRoom]byte
	path := append(avp.List(room[:0]), sent...)
	for record, err := range explicit.In(ans).List().All() {
		if err != nil {
			return
		} else if left--; left < 0 {
			path = avp.Append(path, record.Field())
		}
	}
	if left < 0 {
		ans.Replace(explicit.In(ans), avp.ExplicitPath.With(path))
	}
}

func hostIn(record avp.AVP) []byte {
	host, _ := record.List().Find(avp.ExplicitProxyHost.ID())
	return host.Data()
}

func hasRecord(path avp.List, host string) bool {
	for record, err := range path.All() {
		if err == nil && fold.Equal(hostIn(record), host) {
			return true
		}
	}
	return false
}

// A form is how an AVP holds names.
type form uint8

const (
	noNames  form = iota
	identity      // it is one
	prose         // among other text
	token         // among bytes that must come back exactly
	grouped
	unknown // a group, or else a token
)

func formOf(id avp.ID, depth int) form {
	switch id.Vendor {
	case 0:
		switch id.Code {
		case 264, 280, 282, 293, 294, sourceID: // Origin-Host, Proxy-Host, Route-Record, Destination-Host, Error-Reporting-Host
			return identity
		case 281, 292: // Error-Message, Redirect-Host
			return prose
		case 263: // Session-Id
			return token
		case 279, 284, 621, 623, load: // Failed-AVP, Proxy-Info, OC-Supported-Features, OC-OLR
			return grouped
		case 283, 296, 620: // the realms, which a pattern for hosts may cover too
			return noNames
		}
	case avp.ExplicitPath.Vendor:
		switch id.Code {
		case avp.ExplicitPath.Code, avp.ExplicitPathRecord.Code:
			return grouped
		case avp.ExplicitProxyHost.Code:
			return identity
		case avp.ExplicitProxyRealm.Code:
			return noNames
		}
	}
	if depth == 0 {
		return noNames
	}
	return unknown
}

// A renaming is one pass over a message. It goes by offsets into the message's
// AVPs, since each edit ends all views.
type renaming struct {
	m     *wire.Message
	names *nameTable
	agent string
	edits int
	err   error
}

func (r *renaming) run() error {
	if err := r.m.Err(); err != nil {
		return err
	}
	if s := new(Swap); r.names.plan(s, r.m) {
		s.Apply(r.m)
		return r.m.Err()
	}
	r.list(0, len(r.m.AVPs()), 0)
	return r.err
}

// list renames in the AVPs from start to end, whose lengths have been checked.
func (r *renaming) list(start, end, depth int) {
	all := r.m.AVPs()
	for off := start; off < end && r.err == nil; {
		size := int(binary.BigEndian.Uint32(all[off+4:]) & (1<<24 - 1))
		a, next := avp.AVP(all[off:off+size]), off+(size+3)&^3
		if f := formOf(a.ID(), depth); f != noNames {
			before := len(all)
			switch {
			case depth == 1 && a.ID() == avp.ExplicitPathRecord.ID() && r.isSpare(a, all[start:end]):
				r.remove(a)
			case f >= grouped:
				r.group(a, f, off, depth)
			default:
				r.value(a, f, depth)
			}
			all = r.m.AVPs()
			next, end = next+len(all)-before, end+len(all)-before
		}
		off = next
	}
}

// isSpare reports whether a record would become the agent's second, which would break the path.
func (r *renaming) isSpare(record avp.AVP, path avp.List) bool {
	return r.names.hides && r.names.isNameless(hostIn(record)) && hasRecord(path, r.agent)
}

func (r *renaming) group(a avp.AVP, f form, off, depth int) {
	members := a.List()
	switch isSound := isList(members); {
	case isSound && depth < maxHidingDepth:
		r.list(off+len(a)-len(members), off+len(a), depth+1)
	case !isSound && f == unknown:
		r.value(a, token, depth)
	case r.names.hides: // what cannot be read cannot be vouched for
		r.remove(a)
	}
}

// isList is [avp.List.Check] without the cost of an error.
func isList(l []byte) bool {
	for len(l) >= 8 {
		word := binary.BigEndian.Uint32(l[4:])
		size := int(word & (1<<24 - 1))
		if size < 8+int(word>>31)*4 || size > len(l) {
			return false
		}
		l = l[min((size+3)&^3, len(l)):]
	}
	return len(l) == 0
}

func (r *renaming) value(a avp.AVP, f form, depth int) {
	var room [1 << 10]byte
	renamed, nameless := r.names.rename(room[:0], a.Data(), f, r.agent)
	if nameless != nil && depth == 0 && r.needsPseudonym(a.ID()) {
		r.err = fmt.Errorf("%v names %.255q, which is protected and has no pseudonym", a.ID(), string(nameless))
	} else if renamed != nil {
		r.m.Replace(a, avp.Raw(a.ID(), a.Flags(), renamed))
		r.count()
	}
}

// needsPseudonym reports whether a later message will use the name to find its host.
func (r *renaming) needsPseudonym(id avp.ID) bool {
	return id == avp.OriginHost.ID() || id == avp.SessionID.ID() || id == avp.DestinationHost.ID() && r.m.IsRequest()
}

func (r *renaming) remove(a avp.AVP) {
	r.m.Remove(a)
	r.count()
}

func (r *renaming) count() {
	if r.edits++; r.edits > maxRenamed {
		r.err = errTooManyNames
	} else {
		r.err = r.m.Err()
	}
}
