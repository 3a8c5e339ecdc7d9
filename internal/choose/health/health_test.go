package health

import (
	"fmt"
	"log/slog"
	"testing"
	"testing/synctest"
	"time"

	"github.com/diamwire/diamwire/internal/local"
)

const timeout = 10 * time.Second

type patient struct {
	Machine
	t *testing.T
}

func examine(t *testing.T, script func(*patient)) {
	synctest.Test(t, func(t *testing.T) {
		p := &patient{t: t}
		p.Init(&local.Node{Epoch: time.Now(), Log: slog.New(slog.DiscardHandler)}, "server")
		script(p)
	})
}

func from(sender, realm string) Request { return Request{sender, []byte(realm), 4} }

func (p *patient) refuses(times int, req Request) {
	for range times {
		p.Sent(req, timeout, true)
		p.Refused(req, p.local.Now(), true)
	}
}

func (p *patient) serves(req Request) {
	p.Sent(req, timeout, true)
	p.Served(req)
	p.Heard(p.local.Now())
}

func (p *patient) wantOut(what string, req Request, want bool) {
	p.t.Helper()
	if _, got := p.Shuns(req); got != want {
		p.t.Errorf("%s: out is %t", what, got)
	}
}

func (p *patient) wantRest(req Request, rest time.Duration) {
	p.t.Helper()
	time.Sleep(rest - time.Nanosecond)
	p.wantOut(fmt.Sprint("before ", rest), req, true)
	time.Sleep(time.Nanosecond)
	p.wantOut(fmt.Sprint("after ", rest), req, false)
}

func TestRestGrowsAndTrialsTrickle(t *testing.T) {
	examine(t, func(p *patient) {
		req := from("a", "x")
		p.refuses(streakLength-1, req)
		p.wantOut("short of a streak", req, false)
		for _, seconds := range []time.Duration{5, 10, 20, 40, 60, 60} {
			p.refuses(1, req)
			p.wantRest(req, seconds*time.Second)
		}
		p.Sent(req, timeout, true)
		p.wantOut("during a trial", req, true)
		p.Served(req)
		for range cures - 1 {
			p.wantRest(req, trialGap)
			p.serves(req)
		}
		p.wantOut("cured", req, false)

		time.Sleep(time.Second)
		p.refuses(streakLength, req)
		p.wantOut("a relapse", req, true)
		time.Sleep(longestRest / 2)
		p.wantOut("after a short rest", req, true)
		p.Disconnected()
		p.wantOut("on a new link", req, false)
		time.Sleep(memory)
		if p.Report() != (Report{}) || p.IsWatching() {
			t.Errorf("long afterwards: %+v", p.Report())
		}
	})
}

func TestAStrayFailureDoesNotWidenAVerdict(t *testing.T) {
	examine(t, func(p *patient) {
		p.refuses(3, from("bad", "x"))
		p.refuses(1, from("good", "x"))
		p.refuses(100, from("bad", "X"))
		p.wantOut("the bad sender", from("bad", "x"), true)
		p.wantOut("the other", from("good", "x"), false)
		p.wantOut("another realm", from("bad", "y"), false)
		p.wantOut("another application", Request{"bad", []byte("x"), 5}, false)
	})
}

func TestOneRealmHangsAtABusyAgent(t *testing.T) {
	examine(t, func(p *patient) {
		const every = 100 * time.Millisecond
		hung, other := from("a", "x"), from("a", "y")
		for elapsed := time.Duration(0); elapsed < timeout*3/2; elapsed += every {
			p.Sent(other, timeout, false)
			p.Served(other)
			p.Heard(p.local.Now())
			if _, out := p.Shuns(hung); !out {
				p.Sent(hung, timeout, false)
			}
			if elapsed >= timeout {
				p.TimedOut(hung, p.local.Now().Add(-timeout))
			}
			time.Sleep(every)
		}
		p.wantOut("the hung realm", hung, true)
		p.wantOut("the other", other, false)
	})
}

func TestMemoryIsBoundedAndKeepsWhatIsInUse(t *testing.T) {
	examine(t, func(p *patient) {
		sick := from("a", "x")
		p.refuses(streakLength, sick)
		for i := range 10 * mostCells {
			p.refuses(1, from("b", fmt.Sprint("realm", i)))
			p.serves(from("b", "y"))
			p.wantOut("amid a flood of realms", sick, true)
		}
		if len(p.cells) != mostCells {
			t.Errorf("%d cells", len(p.cells))
		}
	})
}

func TestAHealthyPeerIsLeftAloneAndASickOneAllocatesNothing(t *testing.T) {
	examine(t, func(p *patient) {
		sick, other := from("a", "x"), from("b", "y")
		p.refuses(1, other)
		for range debtOfFailure {
			p.serves(other)
		}
		if p.IsWatching() || p.IsWary(p.local.Now()) || p.IsAnyFailing() {
			t.Error("one failure has it watched for good")
		}
		time.Sleep(time.Second)
		p.refuses(streakLength, sick)
		if allocs := testing.AllocsPerRun(100, func() {
			p.wantOut("sick", sick, true)
			p.refuses(1, sick)
			p.TimedOut(other, 0)
			p.serves(other)
		}); allocs != 0 {
			t.Errorf("%v allocations", allocs)
		}
	})
}
