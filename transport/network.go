// Package transport carries Diameter messages over TCP, TLS and SCTP.
//
// Every transport looks like a [net.Conn] on which a read returns as many
// messages as have arrived, and a write takes a batch of whole messages.
package transport

import (
	"context"
	"errors"
	"net"
	"net/netip"
)

// Network makes connections. It ignores [URI.TLS], which a [Conn] adds on top.
// [System] is the real one, and package peertest has one in memory.
type Network interface {
	// Dial connects to an endpoint, from the given local addresses if there are any.
	Dial(ctx context.Context, to URI, from []netip.Addr) (net.Conn, error)
	Listen(on URI) (net.Listener, error)
}

// System is the operating system's [Network].
type System struct {
	// Resolver looks up host names, at every dial. Nil is the default resolver.
	Resolver *net.Resolver
}

var errNoHost = errors.New("the DiameterURI names no host")

// Dial implements [Network].
func (s System) Dial(ctx context.Context, to URI, from []netip.Addr) (net.Conn, error) {
	switch {
	case len(to.Hosts) == 0:
		return nil, errNoHost
	case to.SCTP && to.TLS:
		return nil, ErrTLSOverSCTP
	case to.SCTP:
		return s.dialSCTP(ctx, to, from)
	}
	return s.dialTCP(ctx, to, from)
}

// Listen implements [Network].
func (s System) Listen(on URI) (net.Listener, error) {
	switch {
	case len(on.Hosts) == 0:
		return nil, errNoHost
	case on.SCTP && on.TLS:
		return nil, ErrTLSOverSCTP
	case on.SCTP:
		return s.listenSCTP(on)
	}
	return s.listenTCP(on)
}
