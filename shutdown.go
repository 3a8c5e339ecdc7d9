package diamwire

import (
	"context"
	"errors"
	"time"

	"github.com/diamwire/diamwire/internal/neighbour"
)

// handlerGrace is how long handlers get to notice that their context has ended.
const handlerGrace = 2 * time.Second

// Shutdown stops the node. It refuses new requests, lets those in flight finish
// until ctx ends, and then sends each peer a DPR, whose answer it awaits for up
// to two seconds. It returns ctx's error if requests were cut short.
//
// No goroutine of the node outlives it, unless a handler or callback is stuck
// and ignores its context. The error then says so. The log has every line by
// then, unless it is stuck too, which is not waited for.
//
// Any further call waits for the first, whose wait for requests also ends with
// that call's ctx. Given a handler's ctx, Shutdown returns at once and requests
// get Config.RequestTimeout to finish. Other callbacks must call it on a
// goroutine of their own.
func (n *Node) Shutdown(ctx context.Context) error {
	if neighbour.IsHandling(ctx, n.local) {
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
	defer n.logQueue.Flush()
	return n.shutdown()
}

func (n *Node) shutdown() error {
	var err error
	if n.engine.Drain(n.lingering) != nil {
		err = context.Cause(n.lingering)
	}
	finished := make(chan struct{})
	go func() {
		defer close(finished)
		n.engine.Stop()
	}()
	select {
	case <-finished:
		return err
	case <-time.After(2 * handlerGrace):
		return errors.Join(err, errors.New("diamwire: a handler or callback is still running"))
	}
}
