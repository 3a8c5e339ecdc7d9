package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict"
	"github.com/diamwire/diamwire/internal/credential"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

const (
	defaultHost  = "client.diamwire.invalid"
	defaultRealm = "diamwire.invalid"
	// unknownPeer is dialled to hear the peer's real name.
	unknownPeer = "unknown.diamwire.invalid"
	// settling is a pause after a link opens or closes. Erlang/OTP drops a
	// request that comes before it has taken in either.
	settling = 50 * time.Millisecond
	// maxWindow is just under the most requests that a link can hold.
	maxWindow = 1_000_000
)

// connection is the flags that send and load share.
type connection struct {
	address, peer, host, realm string
	cert, key, ca              string
	tlsOverSCTP                bool
	timeout                    time.Duration
	dictionaries               []string

	uri    transport.URI
	unread []error // certificates in the files that could not be read
}

func connectionFlags(flags *flag.FlagSet) *connection {
	c := new(connection)
	flags.StringVar(&c.address, "connect", "", "the peer's `ADDRESS`: HOST:PORT, or a DiameterURI such as aaas://HOST:PORT")
	flags.StringVar(&c.peer, "peer", "", "the peer's Origin-Host, a `NAME` (default: whoever answers; with TLS, the address's host)")
	flags.StringVar(&c.host, "host", "", "our Origin-Host, a `NAME` (default: the request's, or "+defaultHost+")")
	flags.StringVar(&c.realm, "realm", "", "our Origin-Realm, a `NAME` (default: the request's, or the host without its first label)")
	flags.StringVar(&c.cert, "cert", "", "our certificate for TLS, a PEM `FILE`")
	flags.StringVar(&c.key, "key", "", "its private key, a PEM `FILE`")
	flags.StringVar(&c.ca, "ca", "", "the authorities that vouch for the peer, a PEM `FILE`")
	flags.BoolVar(&c.tlsOverSCTP, "tls-over-sctp", false, "start an SCTP association with TLS (RFC 3436)")
	flags.DurationVar(&c.timeout, "timeout", 10*time.Second, "the `TIME` to wait for the connection, and for each answer")
	flags.Func("dict", "a dictionary `FILE` to add to the built-in one; may be repeated", func(path string) error {
		c.dictionaries = append(c.dictionaries, path)
		return nil
	})
	return c
}

// check finds what is wrong with the flags, without reading a file.
func (c *connection) check() (err error) {
	if c.address == "" {
		return errors.New("-connect is required")
	}
	if !strings.Contains(c.address, "://") {
		c.address = "aaa://" + c.address
	}
	switch c.uri, err = transport.ParseURI(c.address); {
	case err != nil:
		return fmt.Errorf("-connect: %w", err)
	case c.timeout < time.Millisecond || c.timeout > 24*time.Hour:
		return errors.New("-timeout must be from 1ms to 24h")
	case c.tlsOverSCTP && (!c.uri.SCTP || c.ca == "" || c.cert == ""):
		return errors.New("-tls-over-sctp needs an address with ;transport=sctp, and -ca, -cert and -key")
	case !c.isSecure() && c.cert+c.key+c.ca != "":
		return errors.New("-cert, -key and -ca need an aaas:// address, or -tls-over-sctp")
	case c.uri.TLS && c.ca == "":
		return errors.New("an aaas:// address needs -ca")
	case (c.cert == "") != (c.key == ""):
		return errors.New("-cert and -key go together")
	}
	return nil
}

func (c *connection) isSecure() bool { return c.uri.TLS || c.tlsOverSCTP }

func (c *connection) tlsConfig() (*tls.Config, error) {
	if !c.isSecure() {
		return nil, nil
	}
	authorities, err := credential.ReadCertificates(c.ca)
	if err != nil {
		return nil, fmt.Errorf("-ca: %w", err)
	}
	config := &tls.Config{RootCAs: authorities.Pool()}
	c.unread = authorities.Unread
	if c.cert != "" {
		own, err := credential.ReadCertificates(c.cert)
		if err != nil {
			return nil, fmt.Errorf("-cert: %w", err)
		}
		pair, err := own.WithKey(c.key)
		if err != nil {
			return nil, fmt.Errorf("-cert and -key: %w", err)
		}
		c.unread = append(c.unread, own.Unread...)
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}

// identify settles our own host and realm.
func (c *connection) identify(req *wire.Message) {
	c.host = cmp.Or(c.host, string(req.OriginHost()), defaultHost)
	_, domain, _ := strings.Cut(c.host, ".")
	c.realm = cmp.Or(c.realm, string(req.OriginRealm()), domain, defaultRealm)
}

// applicationOf returns what to advertise for a request.
func applicationOf(req *wire.Message, d *dict.Dictionary) wire.Application {
	app := wire.Application{ID: req.Application(), Accounting: req.Code() == wire.CodeAccounting}
	if app.ID == 0 { // the base protocol is not advertised, and a CER must offer something
		return wire.Application{ID: wire.RelayApplication}
	}
	if known := d.Command(app.ID, req.Code()); known != nil && known.Application.ID == app.ID {
		app = known.Application
	}
	if vendor, err := avp.VendorID.Get(req.Find(avp.VendorSpecificApplicationID.ID()).List()); err == nil {
		app.Vendor = vendor
	}
	return app
}

// A client is a node with one peer, which is up.
type client struct{ *diamwire.Node }

// open connects to the peer.
func (c *connection) open(ctx context.Context, applications []wire.Application) (client, error) {
	secure, err := c.tlsConfig()
	if err != nil {
		return client{}, err
	}
	config := diamwire.Config{
		Host: c.host, Realm: c.realm, Applications: applications, TLS: secure,
		RequestTimeout: c.timeout, Logger: slog.New(slog.DiscardHandler),
		Limits: diamwire.Limits{MessageSize: wire.MaxSize, HandshakeTime: c.timeout, QueueRequests: 1 << 20, QueueBytes: 1<<31 - 1},
	}
	name := c.peer
	if c.isSecure() { // the name is what the certificate must prove, so the peer cannot choose it
		name = cmp.Or(name, c.uri.Hosts[0])
	}
	node, err := c.dial(ctx, config, cmp.Or(name, unknownPeer))
	if other, ok := errors.AsType[*peer.WrongHostError](err); ok && name == "" {
		time.Sleep(settling)
		node, err = c.dial(ctx, config, other.Answered)
	}
	if wrong, ok := errors.AsType[*diamwire.ConfigError](err); ok {
		names := map[string]string{"Host": "our Origin-Host", "Realm": "our Origin-Realm", "Peers[0].Connect": "-connect"}
		return client{}, fmt.Errorf("%s: %w", cmp.Or(names[wrong.Field], "the peer's Origin-Host"), wrong.Err)
	}
	if err != nil {
		return client{}, fmt.Errorf("cannot connect to %s as %s: %w%s", c.address, c.host, err, c.advice(err))
	}
	time.Sleep(settling)
	return node, nil
}

func (c *connection) advice(err error) string {
	switch {
	case errors.Is(err, wire.UnknownPeer):
		return "; use -host to give a name that it admits"
	case len(c.unread) > 0:
		return "; " + errors.Join(c.unread...).Error()
	case c.isSecure() && c.peer == "":
		return fmt.Sprintf("; if the peer's Origin-Host is not %s, give it with -peer", c.uri.Hosts[0])
	}
	return ""
}

// dial makes one attempt.
func (c *connection) dial(ctx context.Context, config diamwire.Config, host string) (client, error) {
	// The peer's answers are shown as they came, priorities and redirects included.
	config.Peers = []diamwire.Peer{{Host: host, Connect: c.address, TLSOverSCTP: c.tlsOverSCTP, Priority: route.PriorityPolicy{Trust: route.TrustAll}}}
	config.Routes = []route.Route{{Realm: route.AnyRealm, Peers: []string{host}, IgnoreRedirects: true}}
	attempt, finish := context.WithCancelCause(ctx)
	defer finish(nil)
	config.OnPeer = func(e diamwire.PeerEvent) {
		if e.State == peer.Down {
			finish(e.Err)
		}
	}
	node, err := diamwire.New(config)
	if err != nil {
		return client{}, err
	}
	if err = node.Start(); err == nil && node.WaitPeer(attempt, host) != nil {
		err = context.Cause(attempt)
	}
	if err != nil {
		client{node}.close()
		return client{}, err
	}
	return client{node}, nil
}

// close says goodbye to the peer, without waiting for any request.
func (c client) close() {
	now, cancel := context.WithCancel(context.Background())
	cancel()
	_ = c.Shutdown(now) // its only complaint is of requests that were given up already
}

// explain adds to a request's error why the link ended, if it has.
func (c client) explain(err error) error {
	for _, p := range c.Stats().Peers {
		if p.Err != nil {
			return fmt.Errorf("%w (%s: %w)", err, p.Host, p.Err)
		}
	}
	return err
}
