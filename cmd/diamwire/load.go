package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/diamwire/diamwire/cmd/diamwire/internal/load"
	"github.com/diamwire/diamwire/wire"
)

const loadHelp = `Usage: diamwire load -connect ADDRESS [flags] [FILE]

Sends requests at a fixed rate, or as fast as a window of them is answered, and
sums up the rate, latency and results. FILE, or standard input, has a request in
JSON as for "diamwire send", or requests in hex or in a capture, which take turns.
Each is sent with a fresh Session-Id and End-to-End id. At a fixed rate, latency
counts from when a request was due. An interrupt ends the run and prints the summary.

The exit status is 0 if every request got a 2xxx result, 1 if any got no answer,
and otherwise 3.

Example:
  diamwire load -connect 127.0.0.1:3868 -rate 5000 -duration 30s ccr.json
  diamwire load -connect 127.0.0.1:3868 -window 256 -count 1000000 -json ccr.hex
`

const (
	defaultDuration = 10 * time.Second
	defaultWindow   = 64
	// rateWindow leaves room for a slow spell, so that it does not hold the rate back.
	rateWindow = 10_000
)

func runLoad(ctx context.Context, con console, args []string) error {
	var plan load.Plan
	flags := newFlags(con, "load", loadHelp)
	conn := connectionFlags(flags)
	flags.Float64Var(&plan.Rate, "rate", 0, "send `N` requests a second (default: as fast as the window allows)")
	flags.DurationVar(&plan.Duration, "duration", 0, "stop after this `TIME` (default 10s, unless -count is given)")
	flags.Uint64Var(&plan.Count, "count", 0, "stop after `N` requests")
	window := flags.Int("window", 0, "keep at most `N` requests in flight (default 64, or 10000 with -rate)")
	asJSON := flags.Bool("json", false, "print the summary as one line of JSON")
	if err := parse(flags, args, 1); err != nil {
		return err
	}
	for _, err := range []error{conn.check(), settlePlan(&plan, window)} {
		if err != nil {
			return misuse(flags, err.Error())
		}
	}
	input, err := conn.readRequests(ctx, con, flags.Arg(0))
	if err != nil {
		return err
	}
	defer input.release()
	client, err := conn.open(ctx, input.applications())
	if err != nil {
		return err
	}
	defer client.close()

	if isTerminal(con.err) {
		plan.Progress = func(r load.Report) { printProgress(con.err, r) }
	}
	report, stopped := load.New(client, *window, input.fresh(newSessions(client.Node))).Run(ctx, plan)
	if plan.Progress != nil {
		fmt.Fprint(con.err, eraseLine)
	}
	sum := summarize(report, input.dictionary)
	if err := sum.write(con.out, *asJSON); err != nil {
		return err
	}
	switch unanswered := report.Sent + report.Unsent - report.Answered; {
	case stopped != nil:
		return fmt.Errorf("%w; the run stopped early", client.explain(stopped))
	case unanswered > 0:
		return fmt.Errorf("%d of %d requests got no answer", unanswered, report.Sent+report.Unsent)
	case input.fault != nil:
		return input.fault
	case report.Succeeded < report.Answered:
		return fmt.Errorf("%w: %d of %d answers", errRefused, report.Answered-report.Succeeded, report.Answered)
	}
	return nil
}

// settlePlan checks the flags, and fills in the defaults that depend on others.
func settlePlan(plan *load.Plan, window *int) error {
	switch {
	case plan.Rate != 0 && !(plan.Rate >= 0.001 && plan.Rate <= 1e9): // NaN too
		return errors.New("-rate must be from 0.001 to 1e9")
	case plan.Duration < 0:
		return errors.New("-duration must be above zero")
	case *window < 0 || *window > maxWindow:
		return fmt.Errorf("-window must be from 1 to %d", maxWindow)
	}
	if plan.Duration == 0 && plan.Count == 0 {
		plan.Duration = defaultDuration
	}
	if *window == 0 {
		if *window = defaultWindow; plan.Rate > 0 {
			*window = rateWindow
		}
	}
	return nil
}

// fresh returns a source of the requests in turn, each as a new session's.
func (r *requests) fresh(sessions *sessions) func() *wire.Message {
	turn := 0
	return func() *wire.Message {
		req := r.list[turn].Clone()
		turn = (turn + 1) % len(r.list)
		sessions.assign(req)
		req.SetFlags(req.Flags() &^ wire.FlagRetransmitted)
		req.SetEndToEnd(0) // the node gives it a fresh one
		return req
	}
}
