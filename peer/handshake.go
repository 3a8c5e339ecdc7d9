package peer

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/lobby"
	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

// tlsHandshakeRecord is the first byte of TLS, where Diameter has its version.
const tlsHandshakeRecord = 22

var errNotCEA = errors.New("the first message was not a CEA")

// WrongHostError is why a link is refused whose CEA is from another host than
// the one that was dialled.
type WrongHostError struct {
	Dialled, Answered string
}

// Error names both hosts.
func (e *WrongHostError) Error() string {
	return fmt.Sprintf("the CEA came from %q, not from %q", e.Answered, e.Dialled)
}

// Greet waits for the CER on an accepted connection, after a TLS handshake if
// secure is set (RFC 6733 section 5.6.1). The caller passes the link to
// [Peer.Offer] or calls [Link.Refuse]. On an error the connection is closed.
func Greet(ctx context.Context, local *local.Node, accepted net.Conn, secure bool) (*Link, error) {
	l := newLink(local, transport.NewConn(accepted), false)
	l.noteEnds(accepted)
	l.reader = wire.NewReader(lobby.Weigh(ctx, l.conn), local.HandshakeSize)
	_ = l.conn.SetDeadline(time.Now().Add(local.HandshakeTime))
	stop := context.AfterFunc(ctx, func() { l.close(ctx.Err()) })
	defer stop()

	cer, err := l.readCER(ctx, secure)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = fmt.Errorf("no CER within %v: %w", local.HandshakeTime, err)
	}
	if err != nil {
		l.close(err)
		return nil, err
	}
	defer cer.Release()
	l.cea = wire.NewAnswer(cer, local.Host, local.Realm)
	if l.remote, err = readCapabilities(cer); err != nil {
		l.Refuse(err)
		return nil, fmt.Errorf("CER: %w", err)
	}
	if err := l.conn.VerifyName(l.remote.host); err != nil {
		l.Refuse(wire.UnknownPeer)
		return nil, err
	}
	_ = l.conn.SetDeadline(time.Time{}) // the state machine's timers take over
	return l, nil
}

func (l *Link) readCER(ctx context.Context, secure bool) (*wire.Message, error) {
	if l.isMadeForTLS() { // which comes first or in band, as the peer likes
		if err := l.reader.Wait(); err != nil {
			return nil, describeRead(err)
		}
		secure = l.reader.Buffered()[0] == tlsHandshakeRecord
	}
	if secure {
		if err := l.conn.SecureServer(ctx, l.local.TLS(), l.reader.Buffered()); err != nil {
			return nil, err
		}
		l.reader = wire.NewReader(l.conn, l.local.HandshakeSize)
	}
	m, err := l.reader.Next()
	if err != nil {
		return nil, l.readFailed(err, l.writeNow)
	}
	if host := m.OriginHost(); fold.Valid(host) {
		l.ends.host = string(host)
	}
	l.trace(m.Bytes(), false)
	if code := m.Code(); !m.IsRequest() || code != wire.CodeCapabilitiesExchange {
		m.Release()
		return nil, fmt.Errorf("the first message was not a CER, but command %d", code)
	}
	return m, nil
}

// isMadeForTLS reports whether the link is an association of RFC 3436, which never stays in clear text.
func (l *Link) isMadeForTLS() bool { return l.conn.IsSCTP() && l.conn.SuitsTLS() }

// Refuse answers a greeted link's CER with the [wire.Result] or [*avp.Error] in
// reason, and closes the link.
func (l *Link) Refuse(reason error) {
	l.sendCEA(reason)
	l.discard(reason)
}

func (l *Link) sendCEA(refusal error) {
	cea := l.cea
	l.cea = nil
	l.setOutcome(cea, refusal)
	l.addCapabilities(cea, refusal == nil && l.remote.offersTLS && (l.upgrade || l.conn.IsTLS()))
	l.writeNow(trim(cea, min(l.largest, l.local.HandshakeSize)))
}

func (l *Link) sendCER() {
	cer := l.newBaseRequest(wire.CodeCapabilitiesExchange)
	l.addCapabilities(cer, l.peer.config.InbandTLS && !l.conn.IsTLS())
	l.writeNow(cer)
}

// writeNow writes and releases a message before the link has a writer. A fresh
// socket has room for it; the deadline is for one that does not.
func (l *Link) writeNow(m *wire.Message) {
	defer m.Release()
	_ = l.conn.SetDeadline(time.Now().Add(l.local.HandshakeTime))
	l.trace(m.Bytes(), true)
	if _, err := l.conn.Write(m.Bytes()); err != nil {
		l.close(fmt.Errorf("write: %w", err))
	}
	_ = l.conn.SetDeadline(time.Time{})
}

// agree decides whether the link can be used, and whether TLS starts in band.
func (l *Link) agree(config *Config) error {
	if !l.remote.sharesAny(l.local.Applications()) {
		return fmt.Errorf("%w: %s advertises %v", wire.NoCommonApplication, l.remote.host, l.remote.applications[:min(len(l.remote.applications), 32)])
	}
	switch {
	case l.conn.IsTLS():
		if err := l.VerifyNames(config.CertificateNames); err != nil {
			return fmt.Errorf("%w: %w", wire.UnknownPeer, err)
		}
	case config.InbandTLS && !l.conn.SuitsTLS():
		return fmt.Errorf("%w: %w", wire.NoCommonSecurity, transport.ErrTLSOverSCTP)
	case config.InbandTLS && l.remote.offersTLS:
		l.upgrade = true
	case config.InbandTLS || config.RequireTLS || config.startsWithTLS() || l.isMadeForTLS():
		return fmt.Errorf("%w: %s must use TLS", wire.NoCommonSecurity, l.remote.host)
	case !l.remote.offersClear:
		return fmt.Errorf("%w: in-band TLS is not turned on for %s", wire.NoCommonSecurity, l.remote.host)
	}
	return nil
}

// dial connects to the peer, and starts TLS if its address asks for it.
func (p *Peer) dial(ctx context.Context) (*Link, error) {
	raw, err := p.local.Network.Dial(ctx, p.config.Connect, p.config.Bind)
	if err != nil {
		return nil, err
	}
	l := newLink(p.local, transport.NewConn(raw), true)
	l.noteEnds(raw)
	l.ends.host = p.config.Host
	if p.config.startsWithTLS() {
		if err := l.secure(ctx, &p.config); err != nil {
			l.close(err)
			return nil, err
		}
	}
	return l, nil
}

// secure starts TLS on a link whose peer is known, and checks its certificate.
func (l *Link) secure(ctx context.Context, config *Config) (err error) {
	if l.initiator {
		err = l.conn.SecureClient(ctx, l.local.TLS(), config.Host)
	} else {
		err = l.conn.SecureServer(ctx, l.local.TLS(), l.reader.Buffered())
	}
	if err != nil {
		return err
	}
	l.reader = wire.NewReader(l.conn, l.local.HandshakeSize)
	return l.VerifyNames(append([]string{config.Host}, config.CertificateNames...))
}

func (l *Link) readCEA() error {
	m, err := l.reader.Next()
	if err != nil {
		return describeRead(err)
	}
	defer m.Release()
	l.trace(m.Bytes(), false)
	if m.IsRequest() || m.Code() != wire.CodeCapabilitiesExchange {
		return fmt.Errorf("%w, but command %d", errNotCEA, m.Code())
	}
	if result := m.Result(); !result.IsSuccess() {
		return fmt.Errorf("the peer refused our CER: %w, Error-Message %.200q", result, m.Find(avp.ErrorMessage.ID()).Data())
	}
	if l.remote, err = readCapabilities(m); err != nil {
		return fmt.Errorf("CEA: %w", err)
	}
	if want := l.peer.config.Host; !fold.Equal(l.remote.host, want) {
		l.partNow()
		return &WrongHostError{Dialled: want, Answered: l.remote.host}
	}
	return l.agree(&l.peer.config)
}

// partNow ends a link that the other end counts as open. Without a DPR it would
// see a failure, and discard the first requests of our next link (RFC 3539).
func (l *Link) partNow() {
	dpr := l.newBaseRequest(wire.CodeDisconnectPeer)
	dpr.Add(avp.DisconnectCause.With(avp.Rebooting))
	l.writeNow(dpr)
	_ = l.conn.SetDeadline(time.Now().Add(lastWordsTime))
	for parted := false; !parted; {
		m, err := l.reader.Next()
		if err == nil {
			l.trace(m.Bytes(), false)
		}
		parted = err != nil || m.Code() == wire.CodeDisconnectPeer
		m.Release()
	}
}

// serve is a link's reading goroutine, from the handshake to the end.
func (l *Link) serve(ctx context.Context) {
	err := l.open(ctx)
	if err == nil {
		err = l.readLoop()
	}
	l.close(err)
	if errors.Is(err, errNotCEA) {
		l.peer.post(input{event: rcvNonCEA, link: l, err: err})
	}
	l.peer.post(input{event: peerDisc, link: l, err: l.reason})
}

// open waits until the state machine has chosen this link and it is secure.
func (l *Link) open(ctx context.Context) error {
	if l.initiator {
		if err := l.readCEA(); err != nil {
			return err
		}
		// Its CEA shows that the peer is open (RFC 6733 section 2.1.1), and no request can have left yet.
		l.conn.AllowUnordered()
		l.peer.post(input{event: rcvCEA, link: l})
	} else if err := l.reader.Wait(); err != nil { // notices a disconnect during an election
		return describeRead(err)
	}
	select {
	case <-l.opened:
	case <-l.closed:
		return l.reason
	}
	if l.upgrade {
		ctx, cancel := context.WithTimeout(ctx, l.local.HandshakeTime)
		defer cancel()
		if err := l.secure(ctx, &l.peer.config); err != nil {
			return err
		}
		l.peer.post(input{event: secured, link: l})
	}
	return nil
}
