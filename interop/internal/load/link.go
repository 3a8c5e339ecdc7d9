package load

import (
	"encoding/binary"
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"github.com/diamwire/diamwire/wire"
)

// A Hop-by-Hop id is a slot's index, plus maxSlots for each use of the slot.
const maxSlots = 1 << 16

// link is a connection of a client or of the server.
type link struct {
	socket
	host, realm string
	slots       []slot
}

// slot is one request in flight.
type slot struct {
	ids  uint64 // both identifiers, as in the header; 0 once answered
	uses uint32
	sent time.Duration
}

func (l *Load) addLink(fd int, host, realm string) (*link, error) {
	for len(l.links) <= fd {
		l.links = append(l.links, nil)
	}
	s, err := newSocket(fd, l.epoll)
	l.links[fd] = &link{socket: s, host: host, realm: realm}
	return l.links[fd], err
}

// serve reads once, and writes all that follows from it at once.
func (l *Load) serve(k *link, events uint32) error {
	if events&unix.EPOLLOUT != 0 {
		if err := k.flush(); err != nil {
			return err
		}
	}
	if events&^unix.EPOLLOUT == 0 {
		return nil
	}
	if err := k.read(l.scratch, func(msg []byte) error { return l.receive(k, msg) }); err != nil {
		return err
	}
	if err := k.write(l.answers.take()); err != nil {
		return err
	}
	return k.write(l.requests.take())
}

func (l *Load) receive(k *link, msg []byte) error {
	isRequest := wire.Flags(msg[flagsAt])&wire.FlagRequest != 0
	switch uint24(msg[flagsAt:]) {
	case wire.CodeCapabilitiesExchange, wire.CodeDeviceWatchdog, wire.CodeDisconnectPeer:
		if !isRequest {
			l.result = resultCode(msg)
			l.completed++
			return nil
		}
		answer, err := success(msg, k.host, k.realm, l.application)
		if err != nil {
			return err
		}
		return k.write(answer)
	}
	ids := binary.BigEndian.Uint64(msg[idsAt:])
	switch {
	case !isRequest:
		return l.complete(k, ids, resultCode(msg))
	case k.host != ServerHost:
		return fmt.Errorf("request %016x came to a client", ids)
	case !l.delivering && l.config.Inspect != nil:
		if err := l.config.Inspect(msg); err != nil {
			return err
		}
	}
	l.answers.add(ids)
	return nil
}

// complete ends a transaction, and starts the next in its slot.
func (l *Load) complete(k *link, ids uint64, result wire.Result) error {
	index := uint32(ids>>32) % maxSlots
	if int(index) >= len(k.slots) || k.slots[index].ids != ids {
		return fmt.Errorf("answer %016x matches no request", ids)
	}
	if result != wire.Success && l.delivering {
		return fmt.Errorf("answer with Result-Code %w", result)
	}
	k.slots[index].ids = 0
	l.result = result
	l.completed++
	if l.config.Timed {
		l.latencies = append(l.latencies, time.Since(l.epoch)-k.slots[index].sent)
	}
	if l.running {
		l.request(k, index)
	}
	return nil
}

// request adds a request to the batch, which the caller writes to k.
func (l *Load) request(k *link, index uint32) {
	s := &k.slots[index]
	s.uses++
	l.endToEnd++
	s.ids = uint64(s.uses*maxSlots+index)<<32 | uint64(l.endToEnd)
	if l.config.Timed {
		s.sent = time.Since(l.epoch)
	}
	l.requests.add(s.ids)
}
