package diamwire

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/diamwire/diamwire/avp"
)

const (
	// drainPoll is how often a drain looks for its end.
	drainPoll = 2 * time.Millisecond
	// handlerGrace is how long handlers get to notice that their context has ended.
	handlerGrace = 2 * time.Second
)

// Shutdown stops the node. It refuses new requests, lets those in flight finish
// until ctx ends, and then sends each peer a DPR, whose answer it awaits for up
// to two seconds. It returns ctx's error if requests were cut short.
//
// No goroutine of the node outlives it, unless a handler or callback is stuck
// and ignores its context. The error then says so.
//
// Any further call waits for the first, whose wait for requests also ends with
// that call's ctx. Given a handler's ctx, Shutdown returns at once and requests
// get Config.RequestTimeout to finish. Other callbacks must call it on a
// goroutine of their own.
func (n *Node) Shutdown(ctx context.Context) error {
	if n.isHandling(ctx) {
		go func() {
			ctx, cancel := context.WithTimeout(context.Background(), n.config.RequestTimeout)
			defer cancel()
			_ = n.Shutdown(ctx) // nobody is left to tell
		}()
		return nil
	}
	stop := context.AfterFunc(ctx, func() { n.hurry(ctx.Err()) })
	defer stop()
	if n.stopping.Swap(true) {
		<-n.down
		return nil
	}
	defer close(n.down)
	return n.shutdown()
}

func (n *Node) shutdown() error {
	n.mu.Lock()
	started := n.phase.Swap(draining) == running
	n.closeListeners()
	n.mu.Unlock()
	n.greeting.closeAll()

	err := drain(n.lingering, func() bool {
		for _, nb := range n.neighbours.Load().list {
			if nb.inFlight.Load() != 0 {
				return false
			}
		}
		return n.inFlight.Load() == 0
	})
	if err != nil {
		err = context.Cause(n.lingering)
	}
	n.mu.Lock()
	n.phase.Store(stopped)
	n.mu.Unlock()
	n.cancel()
	n.workers.stop()

	finished := make(chan struct{})
	go func() {
		defer close(finished)
		var leaving sync.WaitGroup
		for _, nb := range n.neighbours.Load().list {
			if started {
				leaving.Go(func() { nb.leave(avp.Rebooting) })
			}
		}
		leaving.Wait()
		n.mu.Lock()
		if n.events != nil {
			close(n.events)
			n.events = nil
		}
		n.mu.Unlock()
		n.goroutines.Wait()
	}()
	select {
	case <-finished:
		return err
	case <-time.After(2 * handlerGrace):
		return errors.Join(err, errors.New("diamwire: a handler or callback is still running"))
	}
}

// drain waits until idle reports true, or ctx ends.
func drain(ctx context.Context, idle func() bool) error {
	ticker := time.NewTicker(drainPoll)
	defer ticker.Stop()
	for !idle() {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}
