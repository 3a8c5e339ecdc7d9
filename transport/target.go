package transport

import (
	"errors"
	"time"
)

// ErrNoTargets is what a resolver's error matches when its source says that a
// realm has no peer. After any other error a node keeps the peers that it has.
var ErrNoTargets = errors.New("no peer")

// Target is a peer that discovery has found for a realm (RFC 6733 section 5.2).
type Target struct {
	// Host is the Origin-Host that it must have, unless MayBeAlias is set.
	Host string
	// MayBeAlias is for a Host that only names its address, as an SRV target does.
	// Its certificate must then be valid for both Host and its Origin-Host.
	MayBeAlias bool
	// URI is where to dial it.
	URI URI
	// Rank orders targets, lowest first. A rank is used only when every lower one has failed.
	Rank int
	// Weight is its share of the load within its rank, up to 65535. 0 counts as 1.
	Weight int
	// TTL is how long all this may be relied on.
	TTL time.Duration
	// Names must be valid for its TLS certificate, beside Host. They tie it to
	// the realm that was asked for, so that a forged answer gains nothing.
	Names []string
}
