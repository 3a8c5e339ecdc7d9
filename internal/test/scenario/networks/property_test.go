package networks

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

var seeds = flag.Uint64("seeds", 30, "how many random networks TestRandomNetworks builds")

// TestRandomNetworks holds random networks, through failures and reloads, to a model:
//
//   - no request is handled by a host that it was not for;
//   - a session's requests, in both directions, pass its proxies and reach its other end;
//   - each request ends once, with its own Session-Id, and succeeds if nothing is broken;
//   - if nothing ever broke, no record outlasts its session.
func TestRandomNetworks(t *testing.T) {
	var checked tally
	for seed := range *seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			simulate(t, func(l *lab) {
				d := dice{rand.New(rand.NewPCG(seed, 6159))}
				newTrial(l, d, &checked).run()
			})
		})
	}
	t.Logf("%+v", checked)
	if checked.networks >= 30 && min(checked.onPath, checked.back, checked.sticky, checked.moved, checked.failed) == 0 {
		t.Error("some part of the model was never tried")
	}
}

// A tally counts the requests that each part of the model has judged.
type tally struct{ networks, requests, onPath, back, sticky, moved, failed int }

// A session is all that the model knows of one.
type session struct {
	id, client, server, user string
	proxies, joined          []string // that its later requests must pass, and its server's
	sticky                   bool     // the one last agent has had its server throughout
	rest                     []step
}

type step struct {
	cmd    wire.Command
	fields []avp.Field
}

type trial struct {
	*lab
	*plan
	dice
	checked *tally

	nodes    map[string]*node
	down     string // the node that has crashed, if any
	sessions []*session
	opened   int

	migrating, shaken, everShaken bool
	redirecting, slow             atomic.Bool
	begun                         int64
	ended                         atomic.Int64
}

func newTrial(l *lab, d dice, checked *tally) *trial {
	t := &trial{lab: l, plan: newPlan(d), dice: d, checked: checked, nodes: make(map[string]*node)}
	l.Logf("%+v", *t.plan)
	for _, layer := range slices.Backward(slices.Concat(t.layers, [][]string{servers})) {
		for _, name := range layer {
			t.boot(name)
		}
	}
	return t
}

func (t *trial) boot(name string) {
	c := t.config(t.dice, name, t.migrating)
	if t.layerOf(name) > 0 {
		t.nodes[name] = t.agent(name, c, t.dials(name)...)
		return
	}
	t.nodes[name] = t.end(name, c, t.dials(name)...)
	t.nodes[name].behave(func(_ context.Context, req, ans *wire.Message) error {
		if named := string(req.DestinationHost()); named != "" && named != name {
			t.Errorf("%s handled command %d of %s, which was for %s", name, req.Code(), req.SessionID(), named)
		}
		if kind, _, _ := requestType.Find(req.AVPs()); name == ocs && kind == 1 && t.redirecting.Load() {
			route.OfferHosts(ans, []string{"aaa://" + ocsB}, route.Caching{Usage: t.hostUsage, Time: time.Hour})
			return nil
		}
		ans.Add(avp.ProductName.With(name)) // which no hook hides
		ans.Add(avp.UserName.WithBytes(req.Find(avp.UserName.ID()).Data()))
		if req.Has(avp.ExplicitPath.ID()) {
			ans.Add(avp.SessionTimeout.With(1))
		}
		if t.slow.Load() {
			time.Sleep(time.Second)
		}
		return nil
	})
}

func (t *trial) run() {
	breaks := !t.oneIn(3)
	for i := 0; i < 80 && !t.Failed(); i++ {
		switch roll := t.IntN(100); {
		case roll < 20 || len(t.sessions) == 0:
			t.open(breaks && t.oneIn(10))
		case roll < 65:
			t.proceed(pick(t.dice, t.sessions...), breaks && t.oneIn(10))
		case roll < 80:
			t.askClient(pick(t.dice, t.sessions...), breaks && t.oneIn(10))
		case roll < 90:
			t.reload()
		case t.shaken:
			t.mend()
		case breaks:
			t.crashOne()
		}
	}
	t.mend()
	for len(t.sessions) > 0 && !t.Failed() {
		t.proceed(t.sessions[0], false)
	}
	time.Sleep(time.Minute)
	same(t.lab, "requests that ended", t.ended.Load(), t.begun)
	for name, n := range t.nodes {
		oneOfTwo := t.layerOf(name) > 0 && len(t.layers[t.layerOf(name)]) > 1 // so it may have missed a session's end
		if n.WantIdle(); !t.everShaken && !oneOfTwo && !t.Failed() {
			same(t.lab, "records left at "+name, n.Stats().Sessions, 0)
		}
	}
	t.checked.networks++
}

func (t *trial) reload() {
	t.migrating = t.oneIn(2)
	t.redirecting.Store(t.oneIn(3))
	t.Logf("reload: migrating %t, redirecting %t", t.migrating, t.redirecting.Load())
	for _, name := range slices.Concat(slices.Concat(t.layers...), servers) {
		if name != t.down {
			t.must(t.nodes[name].SetRoutes(t.routes(t.dice, name, t.migrating)))
		}
	}
}

// shake notes that a node has lost its links.
func (t *trial) shake(name string) {
	t.Logf("%s loses its links", name)
	t.shaken, t.everShaken = true, true
	for _, s := range t.sessions {
		s.sticky = s.sticky && name != s.server
	}
}

// crashOne stops a node, and has the model forget what only that node knew.
func (t *trial) crashOne() {
	t.down = pick(t.dice, slices.DeleteFunc(slices.Concat(slices.Concat(t.layers...), servers), func(name string) bool { return name == dra || name == cli })...)
	t.shake(t.down)
	t.nodes[t.down].crash(t.down)
	for _, s := range t.sessions {
		if layer := t.layerOf(t.down); layer == t.follower || layer == len(t.layers)-1 {
			s.sticky = false
		}
		if t.down == s.server {
			s.joined = nil
		}
		if t.down == s.client {
			s.rest = nil
		}
	}
}

func (t *trial) mend() {
	if !t.shaken {
		return
	}
	t.Log("all is mended")
	if t.down != "" {
		t.sessions = slices.DeleteFunc(t.sessions, func(s *session) bool { return s.client == t.down })
		t.boot(t.down)
	}
	time.Sleep(10 * time.Minute)
	t.down, t.shaken = "", false
}

// A reply is what the model reads in an answer that has succeeded.
type reply struct {
	by, user string
	via      []string
	hadPath  bool
}

// exchange sends a request, and with cut has some node lose its links meanwhile.
func (t *trial) exchange(from, id string, st step, cut bool) (r reply, ok bool) {
	t.slow.Store(cut)
	t.begun++
	t.checked.requests++
	n, ended := t.nodes[from], make(chan *wire.Message, 2)
	done := func(ans *wire.Message, _ error) {
		t.ended.Add(1)
		ended <- t.keep(ans)
	}
	if err := n.Send(context.Background(), n.request(st.cmd, id, st.fields...), done); err != nil {
		done(nil, err)
	}
	if cut {
		time.Sleep(time.Second / 2)
		victim := pick(t.dice, slices.Concat(slices.Concat(t.layers[1:]...), servers)...)
		t.shake(victim)
		t.Network.Cut(victim)
	}
	ans := <-ended
	if ans != nil && string(ans.SessionID()) != id {
		t.Errorf("%d from %s has Session-Id %q, want %q", ans.Result(), ans.OriginHost(), ans.SessionID(), id)
	}
	if ans == nil || ans.Result() != wire.Success {
		if t.checked.failed++; !t.shaken && ans != nil {
			t.Errorf("command %d of %s got %d from %s, with nothing broken", st.cmd.Code, id, ans.Result(), ans.OriginHost())
		} else if !t.shaken {
			t.Errorf("command %d of %s got no answer, with nothing broken", st.cmd.Code, id)
		}
		return r, false
	}
	text := func(id avp.ID) string { return string(ans.Find(id).Data()) }
	r = reply{text(avp.ProductName.ID()), text(avp.UserName.ID()), strings.Fields(text(avp.Class.ID())), ans.Has(avp.SessionTimeout.ID())}
	t.Logf("command %d of %s from %s: %+v", st.cmd.Code, id, from, r)
	return r, true
}

func (t *trial) address(s *session) []avp.Field {
	fields := []avp.Field{realm(r2), avp.UserName.With("ann@" + r2)}
	if t.decorates {
		fields = []avp.Field{realm(r1), avp.UserName.With(r2 + "!ann@" + r1)}
	}
	if t.namesServer && s.server != "" {
		fields = append(fields, host(s.server))
	}
	return fields
}

func (t *trial) open(cut bool) {
	t.opened++
	s := &session{id: fmt.Sprint("s", t.opened), client: pick(t.dice, clients...)}
	if s.client == t.down {
		return
	}
	record := func(kind int32) step {
		return step{acr, []avp.Field{avp.Enum[int32](avp.AccountingRecordType).With(kind)}}
	}
	credit := func(kind avp.Field) step { return step{ccr, []avp.Field{kind}} }
	script := pick(t.dice,
		[]step{credit(initial), credit(update), credit(last)},
		[]step{credit(initial), credit(update), credit(update), credit(update), credit(last)},
		[]step{{cmd: aar}, record(2), record(3), {cmd: str}, record(4)},
		[]step{{cmd: aar}, record(2), record(4), {cmd: str}})
	r, ok := t.exchange(s.client, s.id, step{script[0].cmd, append(t.address(s), script[0].fields...)}, cut)
	if !ok {
		return
	}
	s.server, s.user, s.rest = r.by, r.user, script[1:]
	// After a cut, the answer may tell of the way that an earlier copy came.
	if r.hadPath && t.roles[s.server] == join && !cut {
		s.joined = slices.DeleteFunc(r.via, func(name string) bool { return t.roles[name] != join })
		s.proxies = slices.DeleteFunc(slices.Clone(s.joined), func(name string) bool { return name == t.untrusted })
	}
	isMoved := slices.Contains(newServers, s.server)
	s.sticky = t.sticky && len(t.lastAgents()) == 1 && !cut && (!isMoved || t.follower == 0 || len(t.layers[t.follower]) == 1)
	if isMoved {
		t.checked.moved++
	}
	t.sessions = append(t.sessions, s)
}

func (t *trial) proceed(s *session, cut bool) {
	if len(s.rest) == 0 {
		return
	}
	st := s.rest[0]
	r, ok := t.exchange(s.client, s.id, step{st.cmd, append(t.address(s), st.fields...)}, cut)
	if s.rest = s.rest[1:]; len(s.rest) == 0 {
		t.sessions = slices.DeleteFunc(t.sessions, func(other *session) bool { return other == s })
	}
	switch {
	case !ok:
		if st.cmd == acr { // an agent that never saw it ends the session with the STR
			s.sticky, s.joined = false, nil
			if t.plan.originator > 0 {
				s.proxies = nil
			}
		}
		return
	case len(s.proxies) > 0:
		t.checked.onPath++
		t.wantPassed(s, r.via, s.proxies)
	case t.namesServer:
	case s.sticky:
		t.checked.sticky++
	default: // nothing ties it to its server
		if r.by != s.server {
			s.joined, t.everShaken = nil, true // which now misses some of its requests, perhaps the last
		}
		return
	}
	if r.by != s.server || r.user != s.user {
		t.Errorf("%s reached %s as %s, and began at %s as %s", s.id, r.by, r.user, s.server, s.user)
	}
}

func (t *trial) askClient(s *session, cut bool) {
	if s.server == t.down {
		return
	}
	id := s.id
	if t.hidesSessions {
		id = hiddenSession + id
	}
	r, ok := t.exchange(s.server, id, step{pick(t.dice, rar, asr), []avp.Field{realm(r0), host(s.client)}}, cut)
	if !ok {
		return
	}
	same(t.lab, "the client of "+s.id, r.by, s.client)
	if slices.Reverse(r.via); len(s.joined) > 0 {
		t.checked.back++
		t.wantPassed(s, r.via, s.joined)
	}
}

func (t *trial) wantPassed(s *session, via, proxies []string) {
	passed := slices.DeleteFunc(slices.Clone(via), func(name string) bool { return !slices.Contains(proxies, name) })
	if !slices.Equal(passed, proxies) {
		t.Errorf("a request of %s went by %v, and its proxies are %v", s.id, via, proxies)
	}
}
