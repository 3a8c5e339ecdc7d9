// Package load is the two ends of the relay benchmark: clients and a server
// that do next to nothing. They run in one epoll loop on the caller's
// goroutine, and send prebuilt bytes in batches.
package load

import (
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/diamwire/diamwire/wire"
)

// patience is how long a relay may take to start, or to give any answer.
const patience = 20 * time.Second

// Config is the work to offer.
type Config struct {
	// Request is sent over and over, with new identifiers each time.
	Request []byte
	// Clients is the number of client connections.
	Clients int
	// Window is the number of requests in flight, spread evenly over the
	// clients. With fewer than one each, the first clients are the busy ones.
	Window int
	// Timed has each transaction's latency recorded.
	Timed bool
	// ClientTLS and ServerTLS, if set, put TLS on every connection.
	ClientTLS, ServerTLS *tls.Config
	// Inspect, if set, judges the first request to reach the server, which it borrows.
	Inspect func(request []byte) error
}

// Stats is what one call of [Load.Run] measured.
type Stats struct {
	Transactions int
	Elapsed      time.Duration
	// Median and P99 are latencies, if [Config.Timed] was set.
	Median, P99 time.Duration
}

// Load is a server and its clients.
type Load struct {
	config      Config
	application uint32
	addr        netip.AddrPort

	epoll, listener int
	events          []unix.EpollEvent
	links           []*link // by descriptor
	clients         []*link
	scratch         []byte

	requests, answers batch
	endToEnd          uint32

	epoch      time.Time
	now        time.Duration // since epoch, as of the last wake-up
	delivering bool          // the relay has reached the server, so only 2001 will do
	running    bool          // each answer is followed by a new request
	result     wire.Result   // of the last answer
	completed  int
	latencies  []time.Duration
}

// New starts the server's listener. Connections are served during
// [Load.Connect] and [Load.Run].
func New(c Config) (*Load, error) {
	if c.Clients < 1 || c.Window < 1 || c.Window > maxSlots {
		return nil, fmt.Errorf("load needs at least one client, and a window from 1 to %d", maxSlots)
	}
	answer, err := success(c.Request, ServerHost, ServerRealm, 0)
	if err != nil {
		return nil, fmt.Errorf("request: %w", err)
	}
	l := &Load{
		config:      c,
		application: binary.BigEndian.Uint32(c.Request[applicationAt:]),
		events:      make([]unix.EpollEvent, 256),
		scratch:     make([]byte, 2*readSize),
		requests:    batch{message: c.Request},
		answers:     batch{message: answer},
		epoch:       time.Now(),
	}
	if l.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return nil, err
	}
	if l.listener, l.addr, err = listen(); err != nil {
		unix.Close(l.epoll)
		return nil, err
	}
	if _, err := newSocket(l.listener, l.epoll); err != nil {
		l.Close()
		return nil, err
	}
	return l, nil
}

// ServerAddr returns where the server listens.
func (l *Load) ServerAddr() netip.AddrPort { return l.addr }

// Close closes every socket.
func (l *Load) Close() {
	for _, k := range l.links {
		if k != nil {
			unix.Close(k.fd)
		}
	}
	unix.Close(l.listener)
	unix.Close(l.epoll)
}

// Connect connects the clients to a relay that may still be starting, waits
// until it delivers a request, and fills the window.
func (l *Load) Connect(relay netip.AddrPort) error {
	for i := range l.config.Clients {
		if err := l.connectClient(relay, ClientHost(i)); err != nil {
			return fmt.Errorf("connecting %s: %w", ClientHost(i), err)
		}
	}
	if err := l.probe(l.clients[0]); err != nil {
		return fmt.Errorf("first request: %w", err)
	}
	l.delivering, l.running = true, true
	for i, k := range l.clients {
		k.slots = make([]slot, (l.config.Window+len(l.clients)-1-i)/len(l.clients))
		for index := range k.slots {
			l.request(k, uint32(index))
		}
		if err := k.write(l.requests.take()); err != nil {
			return err
		}
	}
	return nil
}

func (l *Load) connectClient(relay netip.AddrPort, host string) error {
	fd, err := dial(relay)
	for start := time.Now(); err != nil; fd, err = dial(relay) {
		if time.Since(start) > patience {
			return err
		}
		if err := l.serveFor(20 * time.Millisecond); err != nil {
			return err
		}
	}
	k, err := l.addLink(fd, host, ClientRealm)
	if err != nil {
		return err
	}
	l.clients = append(l.clients, k)
	if l.config.ClientTLS != nil {
		if err := k.secure(tls.Client, l.config.ClientTLS); err != nil {
			return err
		}
	}
	cer, err := capabilitiesRequest(host, l.application)
	if err != nil {
		return err
	}
	if err := l.exchange(k, cer); err != nil {
		return err
	}
	if l.result != wire.Success {
		return fmt.Errorf("CEA: %w", l.result)
	}
	return nil
}

// probe repeats one request until the relay has its link to the server.
func (l *Load) probe(k *link) error {
	k.slots = make([]slot, 1)
	for start := time.Now(); time.Since(start) < patience; {
		l.request(k, 0)
		if err := l.exchange(k, l.requests.take()); err != nil || l.result == wire.Success {
			return err
		}
		if err := l.serveFor(50 * time.Millisecond); err != nil {
			return err
		}
	}
	return l.result
}

// exchange sends one request and waits for its answer to set l.result.
func (l *Load) exchange(k *link, request []byte) error {
	if err := k.write(request); err != nil {
		return err
	}
	for start, before := time.Now(), l.completed; l.completed == before; {
		if time.Since(start) > patience {
			return fmt.Errorf("no answer in %v", patience)
		}
		if err := l.poll(); err != nil {
			return err
		}
	}
	return nil
}

// Run keeps the window full for d. Any answer but 2001 is an error, and so is
// one that matches no request.
func (l *Load) Run(d time.Duration) (Stats, error) {
	l.completed, l.latencies = 0, l.latencies[:0]
	start := time.Now()
	if err := l.serveFor(d); err != nil {
		return Stats{}, err
	}
	stats := Stats{Transactions: l.completed, Elapsed: time.Since(start)}
	if n := len(l.latencies); n > 0 {
		slices.Sort(l.latencies)
		stats.Median, stats.P99 = l.latencies[n/2], l.latencies[n*99/100]
	}
	return stats, nil
}

// Drain stops sending and waits for the requests in flight. It fails if the
// relay lost any.
func (l *Load) Drain() error {
	l.running, l.completed = false, 0
	for start := time.Now(); l.completed < l.config.Window; {
		if time.Since(start) > patience {
			return fmt.Errorf("%d requests got no answer", l.config.Window-l.completed)
		}
		if err := l.poll(); err != nil {
			return err
		}
	}
	return nil
}

func (l *Load) serveFor(d time.Duration) error {
	for end := time.Since(l.epoch) + d; l.now < end; {
		if err := l.poll(); err != nil {
			return err
		}
	}
	return nil
}

// poll waits briefly for sockets to be ready, and serves each once.
func (l *Load) poll() error {
	const waitMillis = 20
	n, err := unix.EpollWait(l.epoll, l.events, waitMillis)
	l.now = time.Since(l.epoch)
	if err != nil && !errors.Is(err, unix.EINTR) {
		return err
	}
	for _, event := range l.events[:max(n, 0)] {
		if int(event.Fd) == l.listener {
			if err := l.accept(); err != nil {
				return err
			}
			continue
		}
		k := l.links[event.Fd]
		if err := l.serve(k, event.Events); err != nil {
			return fmt.Errorf("link of %s: %w", k.host, err)
		}
	}
	return nil
}

func (l *Load) accept() error {
	fd, _, err := unix.Accept4(l.listener, unix.SOCK_CLOEXEC)
	if err != nil {
		return err
	}
	k, err := l.addLink(fd, ServerHost, ServerRealm)
	if err != nil || l.config.ServerTLS == nil {
		return err
	}
	return k.secure(tls.Server, l.config.ServerTLS)
}
