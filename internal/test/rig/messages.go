package rig

import (
	"context"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// Gy returns the credit control command, which most tests send.
func Gy() wire.Command { return Command(4, 272) }

// Command returns a command of an application that has no vendor.
func Command(application, code uint32) wire.Command {
	return wire.Command{Application: wire.Application{ID: application}, Code: code}
}

// ToRealm returns a Destination-Realm.
func ToRealm(realm string) avp.Field { return avp.DestinationRealm.With(realm) }

// ToHost returns a Destination-Host.
func ToHost(host string) avp.Field { return avp.DestinationHost.With(host) }

// RelayTo returns a route that relays a realm's requests to the peers.
func RelayTo(realm string, peers ...string) route.Route {
	return route.Route{Realm: realm, Action: route.Relay, Peers: peers}
}

// Succeed is a handler that answers 2001.
func Succeed(context.Context, *wire.Message, *wire.Message) error { return nil }

// Values returns the data of each top-level AVP with this id.
func Values(m *wire.Message, id avp.ID) (all []string) {
	for a, err := range m.AVPs().All() {
		if err == nil && a.ID() == id {
			all = append(all, string(a.Data()))
		}
	}
	return all
}

// PadTo adds one AVP that brings m to a size.
func PadTo(m *wire.Message, size int) *wire.Message {
	m.Add(avp.Class.With(make([]byte, size-m.Len()-8)))
	return m
}
