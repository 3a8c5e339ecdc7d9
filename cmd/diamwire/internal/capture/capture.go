// Package capture finds the Diameter messages in a pcap or pcapng file, in one
// pass and in bounded memory.
//
// A record goes from file.go through packet.go to its flow in tcp.go or sctp.go,
// which puts the bytes in order. framer.go then cuts them into messages.
package capture

import (
	"fmt"
	"io"
	"net/netip"
	"time"
)

// A Stamp is a packet's number in the file, from 1, and when it was captured.
type Stamp struct {
	Packet int
	Time   time.Time // zero if the file does not say
}

// A Path is the way that a packet went. A trace may leave any of it out.
type Path struct {
	Transport           string // "tcp" or "sctp"
	Source, Destination netip.AddrPort
}

func (p Path) String() string {
	if p.Transport == "" {
		return fmt.Sprintf("%v -> %v", p.Source, p.Destination)
	}
	return fmt.Sprintf("%s %v -> %v", p.Transport, p.Source, p.Destination)
}

// A Message is one message, or as much of its start as was captured.
type Message struct {
	Stamp // of the packet that completed it
	Path
	// Bytes are valid only until the call that is given them returns.
	Bytes []byte
	// Request is that of an answer's request, or zero if it was not seen.
	Request Stamp
}

// A Notice tells of something that could not be read.
type Notice struct {
	Packet int
	Text   string
	// Fault is true if messages were lost or damaged. It is false for what a
	// sound capture may hold, such as TLS or the end of an earlier message.
	Fault bool
}

// A Receiver is given what a capture holds. An error ends the reading.
type Receiver interface {
	Message(Message) error
	Notice(Notice)
}

// Read reads a capture to its end. If the file is cut or corrupt, it gives all
// that came before the fault, and returns an error with the place.
func Read(in io.Reader, to Receiver) error {
	r := newReader(to)
	err := readRecords(in, r.record)
	r.finish()
	if r.err != nil {
		return r.err
	}
	return err
}

// A reader is the state of one pass.
type reader struct {
	to  Receiver
	err error // the receiver's
	now Stamp

	headers   headers
	datagrams datagrams
	flows     flows
	requests  requests
	tallies   []tally
}

func newReader(to Receiver) *reader { return &reader{to: to, flows: flows{budget: flowBudget}} }

func (r *reader) record(rec record) error {
	r.now = rec.Stamp
	r.link(rec)
	r.flows.trim()
	return r.err
}

func (r *reader) message(m Message) {
	if r.err == nil {
		m.Request = r.requests.match(m)
		r.err = r.to.Message(m)
	}
}

func (r *reader) notice(n Notice) {
	if r.err == nil {
		r.to.Notice(n)
	}
}

// A tally stands for many like notices, and has the place of the first.
type tally struct {
	Notice
	count int
}

// count adds to the tally of what. The kinds are few: a file has at most maxInterfaces link types.
func (r *reader) count(at Stamp, fault bool, what string) {
	for i := range r.tallies {
		if r.tallies[i].Text == what {
			r.tallies[i].count++
			return
		}
	}
	r.tallies = append(r.tallies, tally{Notice{at.Packet, what, fault}, 1})
}

func (r *reader) finish() {
	r.flows.closeAll()
	r.dropDatagrams()
	for _, t := range r.tallies {
		if t.count > 1 {
			t.Text += fmt.Sprintf(" (and %d more like it)", t.count-1)
		}
		r.notice(t.Notice)
	}
}
