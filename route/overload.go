package route

import (
	"cmp"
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
	// Validity is how long a report holds, from 1 s to a day: 30 s if zero. Set it before use.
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
	validity := min(max(cmp.Or(r.Validity, defaultValidity), time.Second), maxValidity)
	state := r.state.Load()
	age := now.UnixMilli() - int64(state>>8)
	if state&0xff != 0 && age > validity.Milliseconds()/2 { // validity counts from a number's first receipt
		r.renew(state, state&0xff, now)
		state, age = r.state.Load(), 0
	}
	if state&0xff == 0 {
		if state == 0 || age > 2*validity.Milliseconds() { // every earlier report has run out
			return
		}
		validity = 0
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
// sender's authority.
var ErrBadReport = errors.New("route: an overload report is malformed, or not its sender's to give")

// readReport refuses a member that is repeated, which two nodes could read differently.
func readReport(members avp.List) (r report, ok bool) {
	var sequence, kind, percent, validity avp.AVP
	for a, err := range members.All() {
		if err != nil {
			return r, false
		}
		member, size := &sequence, 4
		switch a.ID() {
		case avp.OCSequenceNumber.ID():
			size = 8
		case avp.OCReportType.ID():
			member = &kind
		case avp.OCReductionPercentage.ID():
			member = &percent
		case avp.OCValidityDuration.ID():
			member = &validity
		default:
			continue
		}
		if *member != nil || len(a.Data()) != size {
			return r, false
		}
		*member = a
	}
	if sequence == nil || kind == nil {
		return r, false
	}
	r.sequence, _ = avp.OCSequenceNumber.Decode(sequence)
	r.kind, _ = avp.OCReportType.Decode(kind)
	if percent != nil {
		r.percent, _ = avp.OCReductionPercentage.Decode(percent)
	}
	if r.validity = defaultValidity; validity != nil {
		if seconds, _ := avp.OCValidityDuration.Decode(validity); time.Duration(seconds)*time.Second <= maxValidity {
			r.validity = time.Duration(seconds) * time.Second
		}
	}
	return r, r.isExtension() || (percent != nil || r.validity == 0) && r.percent <= 100
}

// isExtension reports whether the type is one that a later specification defines.
func (r report) isExtension() bool { return r.kind != avp.HostReport && r.kind != avp.RealmReport }
