package admin

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/peer"
)

// dynamicLabel stands for all the peers that are not configured by name, so
// that no peer can create a label value. No host has this name.
const dynamicLabel = "*"

// collector turns one snapshot into metrics at each scrape. Their names are
// listed in docs/operations.md, and must not change.
type collector struct{ *Subject }

// Describe names nothing, since some metrics appear only with traffic.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	stats := c.Stats()
	c.collectNode(sink{out: out}, &stats)
	collectAnswers(sink{out: out}, &stats)

	dynamic := peerGroup{Status: stats.Departed}
	for _, p := range stats.Peers {
		if p.Dynamic {
			dynamic.add(p)
			continue
		}
		var one peerGroup
		one.add(p)
		one.collect(sink{out: out}.with("peer", p.Host))
	}
	dynamic.collect(sink{out: out}.with("peer", dynamicLabel))
}

func (c collector) collectNode(to sink, s *diamwire.Stats) {
	to.gauge("requests_in_flight", "Requests that have begun and not ended.", float64(s.InFlight))
	to.gauge("backlog_requests", "Requests that await a worker or a later answer.", float64(s.Backlog))
	to.gauge("memory_held_bytes", "What messages and buffers hold, against limits.memory.", float64(s.Memory))
	to.gauge("overload_reduction_ratio", "The share of their traffic that the node asks its clients to drop.", float64(s.Reduction)/100)
	to.gauge("sessions", "Sessions whose realm, server or path is remembered.", float64(s.Sessions))
	to.gauge("explicit_path_sessions", "Sessions whose explicit path is remembered.", float64(s.PathSessions))
	to.gauge("config_last_reload_successful", "0 if the last reload was refused, otherwise 1.", oneIf(!c.ReloadFailed.Load()))
	to.gauge("config_restart_needed", "1 if the file has changes that only a restart applies.", oneIf(c.RestartNeeded.Load()))
	if !s.CertificateExpiry.IsZero() {
		to.gauge("certificate_expiry_timestamp_seconds", "When the node's certificate, or an intermediate that it sends, first expires.", float64(s.CertificateExpiry.Unix()))
	}

	to.counter("requests_unroutable_total", "Requests that no peer could take.", s.Unroutable)
	to.counter("requests_timed_out_total", "Requests whose deadline passed.", s.TimedOut)
	to.counter("requests_shed_total", "Requests refused for overload.", s.Shed)
	to.counter("requests_throttled_total", "Requests shed because an overload report asked for it.", s.Throttled)
	to.counter("requests_screened_total", "Requests that their peer's origin_realms stopped.", s.Screened)
	to.counter("requests_rejected_total", "Requests that a reject route stopped.", s.Rejected)
	to.counter("requests_over_rate_total", "Requests past their peer's rate.", s.OverRate)
	to.counter("hiding_refusals_total", "Requests and answers that were refused since they could not be hidden.", s.Unhidden)
	to.counter("links_evicted_total", "Links that were closed for the memory that they held.", s.Evicted)
	to.counter("requests_retried_total", "Requests offered to another peer after a result or a try's timeout.", s.Retried)
	to.counter("retries_denied_total", "Retries that the budget had no room for.", s.RetriesDenied)
	to.counter("requests_given_up_total", "Requests that kept breaking links.", s.GivenUp)
	to.counter("sicknesses_total", "Times that a peer was taken out as sick.", s.Sicknesses)
	to.counter("requests_duplicate_total", "Requests that duplicate detection caught.", s.Duplicates)
	to.counter("redirects_followed_total", "Redirects followed, from an answer or from the cache.", s.Redirected)
	to.counter("sessions_lost_total", "Live sessions that were forgotten for lack of room.", s.LostSessions)
	to.counter("explicit_paths_suspect_total", "Explicit paths that had an unwanted proxy or a fault, or that an answer should not have had.", s.SuspectPaths)
	to.counter("overload_reports_rejected_total", "Answers whose overload report was malformed or beyond its sender's authority.", s.BadReports)
	to.counter("discovery_lookups_total", "Lookups of a realm's peers.", s.Lookups)
	to.counter("discovery_lookup_failures_total", "Lookups that failed.", s.FailedLookups)
	to.counter("panics_total", "Panics in handlers and hooks.", s.Panics)
	to.counter("trace_messages_written_total", "Messages written to the trace.", c.Trace.Written.Load())
	to.counter("trace_messages_dropped_total", "Messages that the trace had no room for, or failed to write.", c.Trace.Dropped.Load())
	to.counter("log_lines_dropped_total", "Lines that the log was too slow for, or failed to write.", s.DroppedLogs)
	var malformed uint64
	if c.Resolver != nil {
		malformed = c.Resolver.Malformed()
	}
	to.counter("discovery_malformed_records_total", "DNS answers and records that were ignored as broken.", malformed)
	if malformed = 0; c.SLP != nil {
		malformed = c.SLP.Malformed()
	}
	to.counter("discovery_slp_ignored_total", "SLP replies and URLs that were ignored as broken or forged.", malformed)
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}

// A peerGroup is the sum of the peers that share a label value.
type peerGroup struct {
	peer.Status
	states [peer.Closing + 1]int
	health [diamwire.Sick + 1]int
}

func (g *peerGroup) add(s diamwire.PeerStats) {
	g.Add(s.Status)
	g.states[s.State]++
	g.health[s.Health]++
}

func (g *peerGroup) collect(to sink) {
	for state, peers := range g.states {
		to.with("state", peer.State(state).String()).gauge("peer_state", "1 for the peer's state; for *, the number of dynamic peers in it.", float64(peers))
	}
	for health, peers := range g.health {
		to.with("health", diamwire.Health(health).String()).gauge("peer_health", "1 for the peer's health; for *, the number of dynamic peers that have it.", float64(peers))
	}
	to.gauge("peer_outstanding_requests", "Requests queued for the peer or awaiting its answer.", float64(g.Outstanding))
	to.gauge("peer_queued_bytes", "Bytes held by the peer's outstanding requests and queued answers.", float64(g.QueuedBytes))

	to.counter("peer_requests_sent_total", "Requests sent to the peer.", g.RequestsSent)
	to.counter("peer_requests_received_total", "Requests received from the peer.", g.RequestsReceived)
	to.counter("peer_requests_timed_out_total", "Requests that the peer did not answer in time.", g.TimedOut)
	to.counter("peer_requests_shed_total", "Requests that the peer's full queue refused or pushed out.", g.Shed)
	to.counter("peer_requests_failed_over_total", "Requests taken back when the peer was lost or suspect.", g.FailedOver)
	to.counter("peer_answers_unmatched_total", "Late, repeated or unknown answers from the peer.", g.Unmatched)
	to.counter("peer_messages_malformed_total", "Messages from the peer with a broken AVP.", g.Malformed)

	var answers uint64
	for class, name := range [len(g.AnswersSent)]string{"other", "1xxx", "2xxx", "3xxx", "4xxx", "5xxx"} {
		to := to.with("result", name)
		to.counter("peer_answers_sent_total", "Answers sent to the peer, by class of result.", g.AnswersSent[class])
		to.counter("peer_answers_received_total", "Answers received from the peer, by class of result.", g.AnswersReceived[class])
		answers += g.AnswersReceived[class]
	}
	buckets, faster := make(map[float64]uint64, len(g.Latency)), uint64(0)
	for _, b := range g.Latency {
		faster += b.Count
		buckets[b.Below.Seconds()] = faster
	}
	// A snapshot can catch an answer in its bucket and not yet in its class.
	to.out <- prometheus.MustNewConstHistogram(to.describe("peer_request_duration_seconds", "Time from a request's start to the peer's answer."),
		max(answers, faster), g.TotalLatency.Seconds(), buckets, to.values...)
}

// A sink emits metrics that share some labels.
type sink struct {
	out            chan<- prometheus.Metric
	labels, values []string
}

func (s sink) with(label, value string) sink {
	n := len(s.labels)
	return sink{s.out, append(s.labels[:n:n], label), append(s.values[:n:n], value)}
}

func (s sink) describe(name, help string) *prometheus.Desc {
	return prometheus.NewDesc("diamwire_"+name, help, s.labels, nil)
}

func (s sink) gauge(name, help string, value float64) {
	s.out <- prometheus.MustNewConstMetric(s.describe(name, help), prometheus.GaugeValue, value, s.values...)
}

func (s sink) counter(name, help string, value uint64) {
	s.out <- prometheus.MustNewConstMetric(s.describe(name, help), prometheus.CounterValue, float64(value), s.values...)
}
