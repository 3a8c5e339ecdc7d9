package route

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/wire"
)

// Overload control, RFC 7683: its AVPs, and the reporting node.

const (
	lossAlgorithm   = 1 // OLR_DEFAULT_ALGO
	defaultValidity = 30 * time.Second
	maxValidity     = 24 * time.Hour
)

// OverloadPolicy is a peer's standing in overload control (section 10.4). With
// the zero value, every overload AVP from it is stripped, so it gets none back.
type OverloadPolicy struct {
	// Trust says whose reports it may deliver.
	Trust Trust
	// Receives lets it announce support, and so be sent reports.
	Receives bool
}

// Apply enforces the policy on a request or answer that came from peer.
func (p OverloadPolicy) Apply(m *wire.Message, peer string) {
	if m.IsRequest() && p.Receives {
		m.RemoveAll(avp.OCOLR.ID())
	} else if m.IsRequest() || !p.Trust.covers(m, peer) {
		StripOverload(m)
	}
}

// StripOverload removes every overload AVP. An agent does that to the answer
// for a client that did not announce support.
func StripOverload(m *wire.Message) {
	m.RemoveAll(avp.OCOLR.ID())
	m.RemoveAll(avp.OCSupportedFeatures.ID())
}

// AnnounceOverload adds OC-Supported-Features with the loss algorithm, and
// reports false if m already had one. Whoever adds it to a request is that
// request's reacting node.
func AnnounceOverload(m *wire.Message) bool {
	if m.Has(avp.OCSupportedFeatures.ID()) {
		return false
	}
	m.Begin(avp.OCSupportedFeatures)
	m.Add(avp.OCFeatureVector.With(lossAlgorithm))
	m.End()
	return true
}

// Reporter is a reporting node's state (section 5.2.1.4), for all its
// applications. It is safe for concurrent use, and does not allocate. The zero
// value reports no overload.
type Reporter struct {
	// Validity is how long a report holds: 30 s if zero. Set it before use.
	Validity time.Duration
	// Realm adds a realm report to the host report, for a node that speaks for
	// its whole realm. Set it before use.
	Realm bool

	// The sequence number, above the percentage's byte. It is the time of the
	// last change in milliseconds, so it also grows across reboots.
	state atomic.Uint64
}

// SetReduction asks for percent less traffic, from 0 to 100. 0 ends the overload.
func (r *Reporter) SetReduction(percent int, now time.Time) {
	want := uint64(min(max(percent, 0), 100))
	for old := r.state.Load(); old&0xff != want && !r.renew(old, want, now); {
		old = r.state.Load()
	}
}

func (r *Reporter) renew(old, percent uint64, now time.Time) bool {
	return r.state.CompareAndSwap(old, max(old>>8+1, uint64(now.UnixMilli()))<<8|percent)
}

// Reduction returns the percentage that is being asked for.
func (r *Reporter) Reduction() int { return int(r.state.Load() & 0xff) }

// Report adds the node's support, and any report, to the answer to a request
// that announced support (sections 5.1.2 and 5.2.3).
func (r *Reporter) Report(req, ans *wire.Message, now time.Time) {
	if !req.Has(avp.OCSupportedFeatures.ID()) {
		return
	}
	AnnounceOverload(ans)
	validity := r.Validity
	if validity == 0 {
		validity = defaultValidity
	}
	state := r.state.Load()
	age := now.UnixMilli() - int64(state>>8)
	switch {
	case state == 0:
		return
	case state&0xff == 0:
		if age > 2*validity.Milliseconds() { // every earlier report has run out
			return
		}
		validity = 0
	case age > validity.Milliseconds()/2: // validity counts from a number's first receipt
		r.renew(state, state&0xff, now)
		state = r.state.Load()
	}
	addReport(ans, avp.HostReport, state, validity)
	if r.Realm {
		addReport(ans, avp.RealmReport, state, validity)
	}
}

func addReport(ans *wire.Message, kind avp.ReportType, state uint64, validity time.Duration) {
	ans.Begin(avp.OCOLR)
	ans.Add(avp.OCSequenceNumber.With(state >> 8))
	ans.Add(avp.OCReportType.With(kind))
	ans.Add(avp.OCReductionPercentage.With(uint32(state & 0xff)))
	ans.Add(avp.OCValidityDuration.With(uint32(validity / time.Second)))
	ans.End()
}

// report is the content of an OC-OLR.
type report struct {
	sequence uint64
	kind     avp.ReportType
	percent  uint32
	validity time.Duration
}

// ErrBadReport is for an overload report that is malformed, or beyond its
// sender's authority. It is one value, so that a flood of them allocates nothing.
var ErrBadReport = errors.New("route: an overload report is malformed, or not its sender's to give")

func readReport(members avp.List) (r report, ok bool) {
	var hasSequence, hasKind, hasPercent bool
	r.validity = defaultValidity
	for a, err := range members.All() {
		if err != nil {
			return r, false
		}
		switch size := len(a.Data()); a.ID() {
		case avp.OCSequenceNumber.ID():
			if hasSequence = size == 8; hasSequence {
				r.sequence, _ = avp.OCSequenceNumber.Decode(a)
			}
		case avp.OCReportType.ID():
			if hasKind = size == 4; hasKind {
				r.kind, _ = avp.OCReportType.Decode(a)
			}
		case avp.OCReductionPercentage.ID():
			if hasPercent = size == 4; hasPercent {
				r.percent, _ = avp.OCReductionPercentage.Decode(a)
			}
		case avp.OCValidityDuration.ID():
			if size != 4 {
				return r, false
			}
			if seconds, _ := avp.OCValidityDuration.Decode(a); time.Duration(seconds)*time.Second <= maxValidity {
				r.validity = time.Duration(seconds) * time.Second
			}
		}
	}
	return r, hasSequence && hasKind && (hasPercent || r.validity == 0) && r.percent <= 100
}
