// Package serve runs the application's handlers: it has their table, the workers
// for those that may block, and duplicate detection.
package serve

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/diamwire/diamwire/wire"
)

// Func is diamwire.Handler.
type Func = func(ctx context.Context, req, ans *wire.Message) error

// Handler has either Now or Later.
type Handler struct {
	Now    Func
	Inline bool // Now never blocks
	Later  func(ctx context.Context, req, ans *wire.Message, ticket Ticket)
}

// Handlers is a table that is read without a lock. Its zero value is empty.
type Handlers struct {
	mu  sync.Mutex // for writers
	all atomic.Pointer[[]registration]
}

// A node has few registrations, so a list is faster than a map.
type registration struct {
	command wire.Command
	handler *Handler
}

func (h *Handlers) list() []registration {
	if all := h.all.Load(); all != nil {
		return *all
	}
	return nil
}

// Register has handler answer cmd's requests, in place of any earlier one.
func (h *Handlers) Register(cmd wire.Command, handler *Handler) {
	h.mu.Lock()
	defer h.mu.Unlock()
	all := slices.Clone(h.list())
	for i := range all {
		if all[i].isFor(cmd.Application.ID, cmd.Code) {
			all[i].handler = handler
		}
	}
	if !slices.Contains(all, registration{cmd, handler}) {
		all = append(all, registration{cmd, handler})
	}
	h.all.Store(&all)
}

func (r *registration) isFor(application, code uint32) bool {
	return r.command.Code == code && r.command.Application.ID == application
}

// Find returns a request's handler, or nil.
func (h *Handlers) Find(req *wire.Message) *Handler {
	all, application, code := h.list(), req.Application(), req.Code()
	for i := range all {
		if all[i].isFor(application, code) {
			return all[i].handler
		}
	}
	return nil
}

// Empty reports whether there is none.
func (h *Handlers) Empty() bool { return h.all.Load() == nil }

// Serves reports whether any command of the application has a handler.
func (h *Handlers) Serves(application uint32) bool {
	return slices.ContainsFunc(h.list(), func(r registration) bool { return r.command.Application.ID == application })
}

// Applications returns that of each registration, in their order.
func (h *Handlers) Applications() (all []wire.Application) {
	for _, r := range h.list() {
		all = append(all, r.command.Application)
	}
	return all
}
