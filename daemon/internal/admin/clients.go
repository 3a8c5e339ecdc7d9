package admin

import (
	"net"
	"net/http"
	"slices"
	"sync"

	"github.com/diamwire/diamwire/internal/lobby"
)

// clients keeps the port's connections from taking the descriptors that peers need.
type clients struct {
	limit int

	mu  sync.Mutex
	all []client // in the order of their last change
}

type client struct {
	conn   net.Conn
	active bool
}

func newClients() *clients {
	_, reserve := lobby.Descriptors()
	return &clients{limit: reserve / 4}
}

// track is an [http.Server.ConnState]. Past the limit it closes the connection
// that has been idle longest, or failing that the oldest request's.
func (c *clients) track(conn net.Conn, state http.ConnState) {
	c.mu.Lock()
	defer c.mu.Unlock()
	before := len(c.all)
	c.all = slices.DeleteFunc(c.all, func(known client) bool { return known.conn == conn })
	if state == http.StateNew && len(c.all) >= c.limit {
		oldest := max(slices.IndexFunc(c.all, func(known client) bool { return !known.active }), 0)
		_ = c.all[oldest].conn.Close()
		c.all = slices.Delete(c.all, oldest, oldest+1)
	}
	if state == http.StateNew || len(c.all) < before && state != http.StateClosed {
		c.all = append(c.all, client{conn, state == http.StateActive})
	}
}
