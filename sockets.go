package diamwire

// The checks of listeners, and of the settings that reach a socket.

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/transport"
)

// listeners returns what to listen on, or the first fault.
func (c *Config) listeners() (all []transport.URI, err error) {
	if err := checkTimers("SCTP", c.SCTP); err != nil {
		return nil, err
	}
	for i, address := range slices.Concat(c.Listen, c.ListenTLSOverSCTP) {
		field := fmt.Sprintf("Listen[%d]", i)
		uri, err := transport.ParseURI(address)
		uri.Socket = transport.Socket{Timers: c.SCTP, TLSOverSCTP: i >= len(c.Listen)}
		if uri.Socket.TLSOverSCTP {
			field = fmt.Sprintf("ListenTLSOverSCTP[%d]", i-len(c.Listen))
		}
		switch {
		case err != nil:
		case uri.Socket.TLSOverSCTP && !uri.SCTP:
			err = errNotSCTP(address)
		case uri.Socket.TLSOverSCTP || uri.TLS:
			err = c.checkCertificate()
		}
		if err != nil {
			return nil, &ConfigError{field, err}
		}
		all = append(all, uri)
	}
	// [::] takes IPv4 too, unless another listener has that on the same port.
	for i, uri := range all {
		all[i].Socket.IPv6Only = !hasIPv4(uri) && slices.ContainsFunc(all, func(other transport.URI) bool {
			return other.Port == uri.Port && other.SCTP == uri.SCTP && hasIPv4(other)
		})
	}
	return all, nil
}

func hasIPv4(uri transport.URI) bool {
	return slices.ContainsFunc(uri.Hosts, func(host string) bool {
		ip, _ := netip.ParseAddr(host)
		return ip.Unmap().Is4()
	})
}

func errNotSCTP(address string) error {
	return fmt.Errorf("%s is not an SCTP address, such as aaa://192.0.2.1:5868;transport=sctp", address)
}

// settleSocket checks a peer's socket settings, and puts them into its address.
func (c *Config) settleSocket(field string, p *neighbour.Settings, connect *transport.URI) error {
	own, node := p.SCTP, c.SCTP
	connect.Socket = transport.Socket{FromPort: p.BindPort, TLSOverSCTP: p.TLSOverSCTP, Timers: transport.SCTPTimers{
		RTOInitial: cmp.Or(own.RTOInitial, node.RTOInitial), RTOMin: cmp.Or(own.RTOMin, node.RTOMin), RTOMax: cmp.Or(own.RTOMax, node.RTOMax),
		Heartbeat: cmp.Or(own.Heartbeat, node.Heartbeat), SACKDelay: cmp.Or(own.SACKDelay, node.SACKDelay),
		PathRetransmissions:        cmp.Or(own.PathRetransmissions, node.PathRetransmissions),
		AssociationRetransmissions: cmp.Or(own.AssociationRetransmissions, node.AssociationRetransmissions),
	}}
	switch {
	case connect.SCTP && p.InbandTLS && !p.TLSOverSCTP:
		return &ConfigError{field + ".InbandTLS", transport.ErrTLSOverSCTP}
	case p.TLSOverSCTP && p.Connect != "" && !connect.SCTP:
		return &ConfigError{field + ".TLSOverSCTP", errNotSCTP(p.Connect)}
	case p.TLSOverSCTP && c.checkCertificate() != nil:
		return &ConfigError{field + ".TLSOverSCTP", c.checkCertificate()}
	}
	return checkTimers(field+".SCTP", connect.Socket.Timers)
}

func checkTimers(field string, t transport.SCTPTimers) error {
	err := cmp.Or(
		boundIfSet(field+".RTOInitial", t.RTOInitial, time.Millisecond, time.Hour),
		boundIfSet(field+".RTOMin", t.RTOMin, time.Millisecond, time.Hour),
		boundIfSet(field+".RTOMax", t.RTOMax, time.Millisecond, time.Hour),
		boundIfSet(field+".Heartbeat", t.Heartbeat, time.Millisecond, time.Hour),
		boundIfSet(field+".SACKDelay", t.SACKDelay, time.Millisecond, 500*time.Millisecond),
		boundIfSet(field+".PathRetransmissions", t.PathRetransmissions, 1, 1000),
		boundIfSet(field+".AssociationRetransmissions", t.AssociationRetransmissions, 1, 1000),
	)
	switch {
	case err != nil:
		return err
	case t.RTOMax != 0 && t.RTOMin > t.RTOMax:
		return wrong(field+".RTOMin", "%v is above the most retransmission timeout, %v", t.RTOMin, t.RTOMax)
	case t.RTOMax != 0 && t.RTOInitial > t.RTOMax:
		return wrong(field+".RTOInitial", "%v is above the most retransmission timeout, %v", t.RTOInitial, t.RTOMax)
	case t.RTOInitial != 0 && t.RTOInitial < t.RTOMin:
		return wrong(field+".RTOInitial", "%v is below the least retransmission timeout, %v", t.RTOInitial, t.RTOMin)
	}
	return nil
}

func boundIfSet[T int | time.Duration](field string, value, least, most T) error {
	return bound(field, &value, least, least, most)
}
