package engine

// Telling a request that kills links from one that is only unlucky.

import (
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/internal/local"
)

const (
	// mostStrikes is how many links a request may break, however many servers there are.
	mostStrikes = 3
	// promptly is how soon after a request a link must break to be its doing, if
	// others were there that are as suspect.
	promptly = time.Second
	// atOnce is how soon it must break if the peer had already stopped answering.
	atOnce = 50 * time.Millisecond
)

// suspicion is what speaks against a request.
type suspicion struct {
	strikes    uint8      // links that broke after it was written to them
	hadCompany bool       // the last link still has others with a strike
	triedAt    local.Tick // when that link got it, if it had a strike by then
}

// lineup is a port's requests that have a strike.
type lineup struct {
	suspects atomic.Int32
	// crowdUntil tells the last of them to fail over that it was not alone. It is
	// for whoever holds the link's dispatcher.
	crowdUntil local.Tick
}

// isKiller counts the loss of the port's link against a request, and reports
// whether it must be given up.
func (t *transaction) isKiller(p *port) bool {
	now := t.engine.local.Now()
	if t.hadCompany {
		p.crowdUntil = now.Add(promptly)
	}
	if !t.mayHaveBroken(p, now) {
		return false
	}
	if t.strikes++; t.strikes == 1 {
		return false
	}
	prompt, alone := now < t.triedAt.Add(promptly), now >= p.crowdUntil
	servers, left := t.servers()
	switch {
	case !prompt && !alone: // the link took many with it, long after they came
		return false
	case servers < 3:
		return t.strikes > mostStrikes
	}
	return prompt && alone || left == 1 || int(t.strikes) >= min(servers-1, mostStrikes)
}

// mayHaveBroken reports whether the loss of the port's link could be the request's doing.
func (t *transaction) mayHaveBroken(p *port, now local.Tick) bool {
	sent := max(t.Began, t.triedAt)
	switch {
	case !t.sent.Written, p.link.IsParting():
		return false
	case !p.link.IsSuspect() && now < sent.Add(atOnce):
		return true
	}
	return p.neighbour.Health.WasAnswering(sent)
}

// servers returns how many peers the request could be given, and how many of them are in service.
func (t *transaction) servers() (all, left int) {
	roster := t.engine.Roster
	switch {
	case len(t.steered) > 0:
		all = len(t.steered)
		return all, all - int(t.strikes)
	case t.route == nil || len(t.route.Tiers) == 0:
		all = len(roster.All())
		return all, all - int(t.strikes)
	}
	for _, tier := range t.route.Tiers {
		all += len(tier)
	}
	for nb := range t.route.Neighbours(roster) {
		if h := t.search.Via(t.req, nb); h.Found() && !h.Link.IsReopening() {
			left++
		}
	}
	return all, left
}
