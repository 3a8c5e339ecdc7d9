package admin

import (
	"maps"
	"strconv"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/wire"
)

func collectAnswers(to sink, s *diamwire.Stats) {
	// The usual ones are there from the start, so that a rate sees their first.
	own := map[wire.Result]uint64{wire.UnableToDeliver: 0, wire.TooBusy: 0, wire.UnableToComply: 0}
	maps.Copy(own, s.OwnErrors)
	for result, count := range own {
		to.with("result", decimal(uint32(result))).counter("own_errors_total", "Errors that the node answered by itself.", count)
	}
	for _, a := range s.Answers {
		direction, label := "received", decimal
		if a.Sent {
			direction = "sent"
		}
		if a.Other {
			label = func(uint32) string { return "other" }
		}
		to.with("direction", direction).with("application", label(a.Application)).with("command", label(a.Command)).
			with("result", label(uint32(a.Result))).with("vendor", label(a.Vendor)).
			counter("answers_total", "Answers by command and result.", a.Count)
	}
}

func decimal(n uint32) string { return strconv.FormatUint(uint64(n), 10) }
