// Package explicit reads and writes the Explicit-Path of RFC 6159. Package route
// and a node's record of sessions share it.
package explicit

import (
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/ledger"
	"github.com/diamwire/diamwire/internal/nai"
	"github.com/diamwire/diamwire/wire"
)

// RecordRoom holds the members of a record with the longest names.
const RecordRoom = 2 * (12 + fold.MaxName + 1)

// Members builds those of a record in room. realm may be empty.
func Members(room []byte, host, realm string) avp.List {
	members := avp.Append(room[:0], avp.ExplicitProxyHost.With(host))
	if realm != "" {
		members = avp.Append(members, avp.ExplicitProxyRealm.With(realm))
	}
	return members
}

// Stop is a view of an Explicit-Path-Record.
type Stop struct {
	whole       avp.AVP
	Host, Realm []byte
}

func (s *Stop) read(a avp.AVP) error {
	*s = Stop{whole: a}
	for member, err := range a.List().All() {
		if err != nil {
			return err
		}
		var name *[]byte
		switch member.ID() {
		case avp.ExplicitProxyHost.ID():
			name = &s.Host
		case avp.ExplicitProxyRealm.ID():
			name = &s.Realm
		}
		if name != nil && *name == nil {
			if *name = member.Data(); len(*name) == 0 || len(*name) > fold.MaxName {
				return avp.Invalid(member.Field())
			}
		}
	}
	if s.Host == nil {
		return avp.Missing(avp.ExplicitProxyHost.With(""))
	}
	return nil
}

// Reading is what one pass over an Explicit-Path tells a participant.
type Reading struct {
	Records     int
	First, Last Stop
	Leads       bool // the participant is first
	Misplaced   bool // it stands anywhere else
	second      Stop
}

// Read fills in a blank Reading, for the participant host.
func (p *Reading) Read(list avp.List, host string) error {
	var stop *Stop
	for a, err := range list.All() {
		if err != nil {
			return err
		}
		if a.ID() != avp.ExplicitPathRecord.ID() {
			continue
		}
		if stop = &p.Last; p.Records < 2 { // read in place, since a fresh copy is slow to read
			stop = [...]*Stop{&p.First, &p.second}[p.Records]
		}
		if err := stop.read(a); err != nil {
			return err
		}
		if fold.Equal(stop.Host, host) {
			p.Leads, p.Misplaced = p.Leads || p.Records == 0, p.Records > 0
		}
		p.Records++
	}
	if p.Records == 0 {
		return avp.Missing(avp.ExplicitPathRecord.With(nil))
	}
	p.Last = *stop
	return nil
}

// Pop removes the first record of the request that was read, and addresses it to the second.
func (p *Reading) Pop(req *wire.Message) {
	// The second record's names move with each edit.
	var room [2 * fold.MaxName]byte
	host := room[:copy(room[:], p.second.Host)]
	realm := room[len(host):][:copy(room[len(host):], p.second.Realm)]
	req.Remove(p.First.whole)
	address(req, host, realm, p.Records == 2)
}

// address sends req to a stop. The agents that would have followed a decorated
// NAI on the way there no longer see their own realm, so that is done for them.
func address(req *wire.Message, host, realm []byte, isLast bool) {
	req.Set(avp.DestinationHost.WithBytes(host))
	if len(realm) == 0 {
		return
	}
	if string(realm) != string(req.DestinationRealm()) {
		req.Set(avp.DestinationRealm.WithBytes(realm))
	}
	if !req.Has(avp.UserName.ID()) {
		return
	}
	if isLast && !ledger.IsServers(req) {
		nai.Arrive(req, realm)
	} else {
		nai.Advance(req, realm)
	}
}

// In returns a message's Explicit-Path, or nil.
func In(m *wire.Message) avp.AVP { return m.Find(avp.ExplicitPath.ID()) }

// FirstRecord returns the first of a message's path, or nil.
func FirstRecord(m *wire.Message) avp.AVP {
	first, _ := In(m).List().Find(avp.ExplicitPathRecord.ID())
	return first
}

// Names reports whether a record's Proxy-Host is host.
func Names[N fold.Name](record avp.AVP, host N) bool {
	named, _ := record.List().Find(avp.ExplicitProxyHost.ID())
	return named != nil && fold.Equal(named.Data(), host)
}

// IsEstablished reports whether req follows its path, and is not discovering it.
func IsEstablished(req *wire.Message) bool {
	return req.Has(avp.ExplicitPath.ID()) && Names(FirstRecord(req), req.DestinationHost())
}

// IsDiscovery reports whether req is discovering a path for this originator.
func IsDiscovery(req *wire.Message, originator string) bool {
	return Names(FirstRecord(req), originator) && !IsEstablished(req)
}

// RecordOf returns the record that names host in a path, or nil, and whether it is the last.
func RecordOf(path avp.List, host []byte) (record avp.AVP, isLast bool) {
	for a, err := range path.All() {
		switch {
		case err != nil || a.ID() != avp.ExplicitPathRecord.ID():
		case record != nil:
			return record, false
		case Names(a, host):
			record = a
		}
	}
	return record, record != nil
}

// Rename gives a record of req's path another host, in the same realm.
func Rename(req *wire.Message, record avp.AVP, host []byte) {
	named, _ := record.List().Find(avp.ExplicitProxyHost.ID())
	req.Replace(named, avp.ExplicitProxyHost.WithBytes(host))
}
