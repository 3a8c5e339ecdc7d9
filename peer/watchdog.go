package peer

import (
	"math/rand/v2"
	"time"
)

// watchdog is the algorithm of RFC 3539 appendix A, apart from timers and I/O.
type watchdog struct {
	state   watchState
	pending bool // a DWR is unanswered
	answers int  // DWAs in REOPEN; -1 after a missed one
}

type watchState uint8

const (
	watchInitial watchState = iota
	watchOkay
	watchSuspect
	watchDown
	watchReopen
)

// A verdict is what the watchdog wants done.
type verdict uint8

const (
	nothing verdict = iota
	sendWatchdog
	failOver
	failBack
	closeLink
	reopenOn     // a DWA has come in REOPEN, and more must
	reopenAfresh // one has been missed
)

func (w *watchdog) connectionUp() verdict {
	if w.state == watchInitial {
		*w = watchdog{state: watchOkay}
		return failBack
	}
	*w = watchdog{state: watchReopen}
	return w.probe()
}

// connectionDown starts afresh after a DPR, which casts no doubt on the path.
func (w *watchdog) connectionDown(orderly bool) {
	*w = watchdog{state: watchDown}
	if orderly {
		w.state = watchInitial
	}
}

func (w *watchdog) received(isDWA bool) verdict {
	awaited := isDWA && w.pending
	if isDWA {
		w.pending = false
	}
	switch {
	case w.state == watchReopen && awaited && w.answers < 2:
		w.answers++
		return reopenOn
	case w.state == watchReopen && awaited, w.state == watchSuspect:
		w.state = watchOkay
		return failBack
	}
	return nothing
}

func (w *watchdog) expired() verdict {
	switch {
	case w.state == watchSuspect, w.state == watchReopen && w.pending && w.answers < 0:
		return closeLink
	case !w.pending:
		return w.probe()
	case w.state == watchReopen:
		w.answers = -1
		return reopenAfresh
	}
	w.state = watchSuspect
	return failOver
}

// probe asks for a DWR, unless one is unanswered: they are never repeated.
func (w *watchdog) probe() verdict {
	if w.pending {
		return nothing
	}
	w.pending = true
	return sendWatchdog
}

// jitter spreads Tw either way (RFC 3539 section 3.4.1).
const jitter = 2 * time.Second

func jittered(tw time.Duration) time.Duration { return tw - jitter + rand.N(2*jitter) }

// beat spaces the instants at which watchdog timers fire, so that many idle
// links share one waking of the process.
const beat = 250 * time.Millisecond

// onBeat moves the end of a wait to a beat, toward tw so as to stay within the jitter.
func onBeat(now time.Time, wait, tw time.Duration) time.Duration {
	end := now.Add(wait).Truncate(beat)
	if wait < tw {
		end = end.Add(beat)
	}
	return end.Sub(now.Round(0))
}
