package diamwire

import (
	"context"
	"slices"
	"sync"
	"time"
)

// waiting holds the requests that need a dial or a lookup first. One job serves
// all that wait for the same thing, and nothing else waits with them.
type waiting struct {
	mu              sync.Mutex
	byKey           map[waitKey][]*transaction
	requests, bytes int
}

type waitKey struct {
	host string // that is being dialled

	realm       string // that is being looked up
	application uint32
}

func (w *waiting) has(key waitKey) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	_, running := w.byKey[key]
	return running
}

// await holds t until job, or the job already running for key, has returned,
// and then forwards it again. After an error the caller still owns it.
func (n *Node) await(t *transaction, key waitKey, job func(context.Context)) error {
	w, limits := &n.waiting, &n.config.Limits
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.requests >= limits.Waiting || w.requests > 0 && w.bytes+t.Message.Len() > limits.QueueBytes {
		return ErrOverload
	}
	if w.byKey == nil {
		w.byKey = make(map[waitKey][]*transaction)
	}
	others, running := w.byKey[key]
	if !running && !n.spawn(func() { n.attend(key, job) }) {
		return ErrShutdown
	}
	w.byKey[key] = append(others, t)
	w.requests++
	w.bytes += t.Message.Len()
	t.waited = true
	return nil
}

// spawn runs f on a goroutine that Shutdown waits for, unless it is too late for that.
func (n *Node) spawn(f func()) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.phase.Load() == stopped {
		return false
	}
	n.goroutines.Go(f)
	return true
}

// patience bounds a job: a lookup, a connection and a capabilities exchange.
func (n *Node) patience() time.Duration { return 3 * n.config.Limits.HandshakeTime }

// attend runs a job, and keeps its requests' deadlines meanwhile.
func (n *Node) attend(key waitKey, job func(context.Context)) {
	ctx, cancel := context.WithTimeout(n.ctx, n.patience())
	defer cancel()
	done := make(chan struct{})
	go func() {
		defer close(done)
		job(ctx)
	}()
	sweep := time.NewTicker(n.local.Sweep)
	defer sweep.Stop()
	for finished := false; !finished; {
		select {
		case <-done:
			finished = true
		case <-sweep.C:
		}
		now := time.Now()
		for _, t := range n.waiting.take(key, finished, now) {
			if err := n.resume(t, key, now); err != nil {
				t.fail(err)
			}
		}
	}
}

func (n *Node) resume(t *transaction, key waitKey, now time.Time) error {
	if err := t.overdue(now); err != nil {
		return err
	}
	if key.realm != "" {
		return n.forwardFound(t)
	}
	return n.forward(nil, t)
}

// take removes the requests that are overdue, or all once the job has finished.
func (w *waiting) take(key waitKey, finished bool, now time.Time) (taken []*transaction) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.byKey[key] = slices.DeleteFunc(w.byKey[key], func(t *transaction) bool {
		if !finished && t.overdue(now) == nil {
			return false
		}
		taken = append(taken, t)
		w.requests--
		w.bytes -= t.Message.Len()
		return true
	})
	if finished {
		delete(w.byKey, key)
	}
	return taken
}

func (t *transaction) overdue(now time.Time) error {
	if !now.Before(t.Deadline) {
		return ErrTimeout
	}
	if t.Context != nil {
		return ownError(t.Context.Err())
	}
	return nil
}
