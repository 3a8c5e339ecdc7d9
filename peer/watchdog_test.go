package peer

import (
	"testing"
	"time"

	"github.com/diamwire/diamwire/wire"
)

// TestWatchdogTable has the rows of RFC 3539 appendix A in their order. The two
// that dial are in TestEveryRowOnTheWire, as Start.
func TestWatchdogTable(t *testing.T) {
	var (
		dwa     = func(w *watchdog) verdict { return w.received(true) }
		other   = func(w *watchdog) verdict { return w.received(false) }
		expires = (*watchdog).expired
		up      = (*watchdog).connectionUp
		down    = func(w *watchdog) verdict { w.connectionDown(false); return nothing }
		parts   = func(w *watchdog) verdict { w.connectionDown(true); return nothing }
	)
	for _, c := range []struct {
		name    string
		from    watchdog
		event   func(*watchdog) verdict
		verdict verdict
		to      watchdog
	}{
		{"OKAY, DWA", watchdog{watchOkay, true, 0}, dwa, nothing, watchdog{watchOkay, false, 0}},
		{"OKAY, other", watchdog{watchOkay, true, 0}, other, nothing, watchdog{watchOkay, true, 0}},
		{"SUSPECT, DWA", watchdog{watchSuspect, true, 0}, dwa, failBack, watchdog{watchOkay, false, 0}},
		{"SUSPECT, other", watchdog{watchSuspect, true, 0}, other, failBack, watchdog{watchOkay, true, 0}},
		{"REOPEN, third DWA", watchdog{watchReopen, true, 2}, dwa, failBack, watchdog{watchOkay, false, 2}},
		{"REOPEN, first DWA", watchdog{watchReopen, true, 0}, dwa, reopenOn, watchdog{watchReopen, false, 1}},
		{"REOPEN, second DWA", watchdog{watchReopen, true, 1}, dwa, reopenOn, watchdog{watchReopen, false, 2}},
		{"REOPEN, late DWA", watchdog{watchReopen, true, -1}, dwa, reopenOn, watchdog{watchReopen, false, 0}},
		{"REOPEN, other", watchdog{watchReopen, true, 1}, other, nothing, watchdog{watchReopen, true, 1}},
		{"INITIAL, DWA", watchdog{watchInitial, true, 0}, dwa, nothing, watchdog{watchInitial, false, 0}},
		{"INITIAL, other", watchdog{watchInitial, false, 0}, other, nothing, watchdog{watchInitial, false, 0}},
		{"DOWN, DWA", watchdog{watchDown, true, 0}, dwa, nothing, watchdog{watchDown, false, 0}},
		{"DOWN, other", watchdog{watchDown, false, 0}, other, nothing, watchdog{watchDown, false, 0}},
		{"OKAY, timer", watchdog{watchOkay, false, 0}, expires, sendWatchdog, watchdog{watchOkay, true, 0}},
		{"OKAY, timer, pending", watchdog{watchOkay, true, 0}, expires, failOver, watchdog{watchSuspect, true, 0}},
		{"SUSPECT, timer", watchdog{watchSuspect, true, 0}, expires, closeLink, watchdog{watchDown, false, 0}},
		{"REOPEN, timer", watchdog{watchReopen, false, 1}, expires, sendWatchdog, watchdog{watchReopen, true, 1}},
		{"REOPEN, timer, second miss", watchdog{watchReopen, true, -1}, expires, closeLink, watchdog{watchDown, false, 0}},
		{"REOPEN, timer, first miss", watchdog{watchReopen, true, 2}, expires, reopenAfresh, watchdog{watchReopen, true, -1}},
		{"INITIAL, up", watchdog{watchInitial, false, 0}, up, failBack, watchdog{watchOkay, false, 0}},
		{"DOWN, up", watchdog{watchDown, false, 0}, up, sendWatchdog, watchdog{watchReopen, true, 0}},
		{"OKAY, down", watchdog{watchOkay, true, 0}, down, nothing, watchdog{watchDown, false, 0}},
		{"SUSPECT, down", watchdog{watchSuspect, true, 0}, down, nothing, watchdog{watchDown, false, 0}},
		{"REOPEN, down", watchdog{watchReopen, true, 1}, down, nothing, watchdog{watchDown, false, 0}},
		{"OKAY, down after a DPR", watchdog{watchOkay, false, 0}, parts, nothing, watchdog{watchInitial, false, 0}},
	} {
		w := c.from
		got := c.event(&w)
		if got == closeLink {
			down(&w)
		}
		if got != c.verdict || w != c.to {
			t.Errorf("%s: got %d and %+v, want %d and %+v", c.name, got, w, c.verdict, c.to)
		}
	}
}

func TestAnyMessageEndsSuspicion(t *testing.T) {
	play(t, "", loser, func(s *stage) {
		s.reach(iOpen)
		s.i.Expect(wire.CodeDeviceWatchdog)
		time.Sleep(tw + 2*time.Second)
		s.wantStatus(Suspect)
		s.i.Send(s.i.Request(gy()))
		s.wantStatus(Up)
		time.Sleep(tw - 2*time.Second - 1)
		s.wantStatus(Up)
		time.Sleep(5 * time.Second) // the DWR is still unanswered, and is not repeated
		s.wantStatus(Suspect)
		s.i.ExpectClose()
		s.wantStatus(Down)
	})
}

func TestReopenClosesAfterTwoMissedPeriods(t *testing.T) {
	play(t, "", loser, func(s *stage) {
		s.reach(rOpen)
		_ = s.r.Conn.Close()
		s.wantStatus(Down)
		far, began := s.connect(), time.Now()
		far.Expect(wire.CodeCapabilitiesExchange)
		far.Expect(wire.CodeDeviceWatchdog)
		time.Sleep(tw / 2)
		far.Send(far.Request(gy())) // served, but no sign of health
		s.wantStatus(Reopening)
		far.ExpectClose()
		s.wantStatus(Down)
		if took := time.Since(began); (took-2*tw).Abs() > 4*time.Second || s.requests != 1 {
			s.t.Errorf("closed after %v, with %d requests served", took, s.requests)
		}
	})
}
