package engine

import (
	"errors"
	"sync/atomic"

	"github.com/diamwire/diamwire/internal/refusal"
)

// Refusals counts the requests that ended with an error, as diamwire.Stats describes.
type Refusals struct {
	Unroutable, TimedOut, Shed, Throttled atomic.Uint64
}

func (r *Refusals) count(err error) {
	switch {
	case errors.Is(err, refusal.ErrOverload):
		r.Shed.Add(1)
		if errors.Is(err, refusal.ErrThrottled) {
			r.Throttled.Add(1)
		}
	case errors.Is(err, refusal.ErrNoRoute):
		r.Unroutable.Add(1)
	case errors.Is(err, refusal.ErrTimeout):
		r.TimedOut.Add(1)
	}
}
