package trace

import (
	"hash/maphash"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

const markBits = 16

// subscribers is the IMSI filter. It runs on the links, without a lock, so that
// everyone else's messages do not crowd one subscriber's out of the inbox.
type subscribers struct {
	prefixes map[string]bool
	lengths  uint32 // a bit for the length of each
	seed     maphash.Seed
	epoch    time.Time
	patience time.Duration

	// sessions has the hashes of those that an IMSI was seen in. A newer one may take an older one's place.
	sessions [1 << markBits]atomic.Uint64
	// until says, for a hash of the End-to-End id, how long its messages may be wanted.
	until [1 << markBits]atomic.Int64
}

func newSubscribers(settings *Settings) *subscribers {
	if len(settings.IMSI) == 0 {
		return nil
	}
	s := &subscribers{prefixes: make(map[string]bool), seed: maphash.MakeSeed(), epoch: time.Now(), patience: settings.Patience}
	for _, prefix := range settings.IMSI {
		s.prefixes[prefix] = true
		s.lengths |= 1 << len(prefix)
	}
	return s
}

// mayWant marks a subscriber's request. It reports false for a message that is surely in no transaction with one.
func (s *subscribers) mayWant(r *record) bool {
	until, now := &s.until[r.endToEnd()*2654435761>>(32-markBits)], r.Time.Sub(s.epoch)
	if r.isRequest() {
		session := r.session(s.seed)
		known := &s.sessions[session>>(64-markBits)]
		switch named, matches := s.match(r); {
		case matches && session != 0:
			known.Store(session)
			fallthrough
		case matches, !named && session != 0 && known.Load() == session:
			r.subscriber = true
			until.Store(int64(now + s.patience))
		case named:
			return false
		}
	}
	return int64(now) < until.Load()
}

func (s *subscribers) match(r *record) (named, matches bool) {
	req, err := wire.Parse(r.Bytes)
	if err != nil {
		return false, false
	}
	defer req.Release()
	imsi := route.IMSI(req)
	for length := 1; length <= len(imsi); length++ {
		if s.lengths>>length&1 != 0 && s.prefixes[string(imsi[:length])] {
			return true, true
		}
	}
	return len(imsi) > 0, false
}
