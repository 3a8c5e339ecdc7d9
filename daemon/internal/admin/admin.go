// Package admin serves a node's metrics and status over HTTP.
package admin

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/daemon/internal/trace"
	"github.com/diamwire/diamwire/internal/printable"
	"github.com/diamwire/diamwire/transport/discover"
	"github.com/diamwire/diamwire/transport/slp"
)

const (
	readTimeout  = 5 * time.Second
	writeTimeout = 10 * time.Second
	idleTimeout  = 2 * time.Minute // longer than the usual time between scrapes
)

// Subject is a running node, with what only its process knows of it.
type Subject struct {
	Stats    func() diamwire.Stats
	Resolver *discover.Resolver // nil without discovery in DNS
	SLP      *slp.Resolver      // nil without SLP

	Stopping      atomic.Bool
	ReloadFailed  atomic.Bool
	RestartNeeded atomic.Bool
	Trace         trace.Counts

	registry *prometheus.Registry
}

// Register adds a product's metrics. It must come before [Serve].
func (s *Subject) Register(more ...prometheus.Collector) (err error) {
	if s.registry == nil {
		s.registry = prometheus.NewRegistry()
		s.registry.MustRegister(collector{s}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	}
	for _, c := range more {
		err = errors.Join(err, s.registry.Register(c))
	}
	return err
}

// Serve answers on listener until stop is called, which closes it.
func Serve(listener net.Listener, subject *Subject, log *slog.Logger) (stop func()) {
	errorLog := slog.NewLogLogger(log.Handler(), slog.LevelWarn)
	_ = subject.Register() // nothing more, so it cannot fail

	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(subject.registry, promhttp.HandlerOpts{ErrorLog: errorLog, MaxRequestsInFlight: 8}))
	mux.HandleFunc("GET /healthz", subject.serveHealth)
	mux.HandleFunc("GET /peers", subject.servePeers)
	server := &http.Server{
		Handler: mux, ErrorLog: errorLog, ConnState: newClients().track, MaxHeaderBytes: 16 << 10,
		ReadTimeout: readTimeout, WriteTimeout: writeTimeout, IdleTimeout: idleTimeout,
	}
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			log.Error("the admin server stopped", "reason", err)
		}
	}()
	return func() {
		_ = server.Close()
		<-ended
	}
}

func (s *Subject) serveHealth(w http.ResponseWriter, _ *http.Request) {
	if s.Stopping.Load() {
		http.Error(w, "shutting down", http.StatusServiceUnavailable)
		return
	}
	fmt.Fprintln(w, "ok")
}

type peerJSON struct {
	Host             string    `json:"host"`
	State            string    `json:"state"`
	Since            time.Time `json:"since,omitzero"`
	Reason           string    `json:"reason,omitempty"`
	Health           string    `json:"health"`
	Sickness         string    `json:"sickness,omitempty"`
	Dynamic          bool      `json:"dynamic"`
	Pattern          string    `json:"pattern,omitempty"`
	Realm            string    `json:"realm,omitempty"`
	Address          string    `json:"address,omitempty"`
	TLS              bool      `json:"tls"`
	Applications     []uint32  `json:"applications,omitempty"`
	Outstanding      int       `json:"outstanding"`
	QueuedBytes      int       `json:"queued_bytes"`
	RequestsSent     uint64    `json:"requests_sent"`
	RequestsReceived uint64    `json:"requests_received"`
}

func (s *Subject) servePeers(w http.ResponseWriter, _ *http.Request) {
	list := []peerJSON{}
	for _, p := range s.Stats().Peers {
		shown := peerJSON{
			Host: printable.String(p.Host), State: p.State.String(), Since: p.Since.UTC(), Dynamic: p.Dynamic, Pattern: p.Pattern,
			Realm: printable.String(p.Realm), Address: p.Address, TLS: p.TLS, Applications: p.Applications,
			Health: p.Health.String(), Sickness: printable.String(p.Sickness),
			Outstanding: p.Outstanding, QueuedBytes: p.QueuedBytes, RequestsSent: p.RequestsSent, RequestsReceived: p.RequestsReceived,
		}
		if p.Err != nil {
			shown.Reason = printable.String(p.Err.Error())
		}
		list = append(list, shown)
	}
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	_ = encoder.Encode(list) // fails only if the client has gone
}
