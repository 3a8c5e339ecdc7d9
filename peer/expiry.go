package peer

// A link that outlasts its peer's certificate (RFC 6733 section 13.1).

import "time"

const (
	// expiryGlance bounds the wait for an expiry, since timers do not follow a clock that is set.
	expiryGlance = time.Minute
	// expiryReminder is how often Config.Expired is called again.
	expiryReminder = time.Second
)

// watchExpiry waits for the open link's certificate to expire, or reports that it has.
func (p *Peer) watchExpiry() {
	expiry := p.link().conn.CertificateExpiry()
	if expiry.IsZero() || p.config.Expired == nil {
		return
	}
	now := time.Now()
	if clock := p.local.TLS().Time; clock != nil {
		now = clock()
	}
	if now.After(expiry) {
		p.config.Expired(expiry)
		p.expiryDue = time.After(expiryReminder)
	} else {
		p.expiryDue = time.After(min(expiry.Sub(now), expiryGlance) + time.Millisecond) // it is valid at that instant
	}
}
