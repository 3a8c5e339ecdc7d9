package daemon

import (
	"context"
	"strings"
	"time"
)

// departures are the links that reloads are closing. Each waits for its own
// requests, so that one which is never answered holds up no other change.
// Only the goroutine that reloads may use it.
type departures map[string]departure // by host, in lower case

type departure struct {
	hurry context.CancelFunc
	done  chan struct{}
}

// start calls leave with a context that ends after grace. The host must have no other departure.
func (all departures) start(host string, grace time.Duration, leave func(context.Context)) {
	ctx, hurry := context.WithTimeout(context.Background(), grace)
	done := make(chan struct{})
	all[strings.ToLower(host)] = departure{hurry, done}
	go func() {
		defer close(done)
		defer hurry()
		leave(ctx)
	}()
}

// finish cuts short these hosts' departures, so that a later change cannot overtake an earlier.
func (all departures) finish(hosts []string) {
	var hurried []departure
	for _, host := range hosts {
		if d, ok := all[strings.ToLower(host)]; ok {
			d.hurry()
			hurried = append(hurried, d)
			delete(all, strings.ToLower(host))
		}
	}
	for _, d := range hurried {
		<-d.done
	}
}

// wait returns when all are over, or ctx is.
func (all departures) wait(ctx context.Context) {
	for host, d := range all {
		select {
		case <-d.done:
			delete(all, host)
		case <-ctx.Done():
			return
		}
	}
}
