package peer

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/wire"
)

// section56 is what RFC 6733 section 5.6 asks for: state, event, actions, next state.
const section56 = `
Closed Start I-Snd-Conn-Req Wait-Conn-Ack
Closed R-Conn-CER R-Accept,Process-CER,R-Snd-CEA R-Open
Wait-Conn-Ack I-Rcv-Conn-Ack I-Snd-CER Wait-I-CEA
Wait-Conn-Ack I-Rcv-Conn-Nack Cleanup Closed
Wait-Conn-Ack R-Conn-CER R-Accept,Process-CER Wait-Conn-Ack/Elect
Wait-Conn-Ack Timeout Error Closed
Wait-I-CEA I-Rcv-CEA Process-CEA I-Open
Wait-I-CEA R-Conn-CER R-Accept,Process-CER,Elect Wait-Returns
Wait-I-CEA I-Peer-Disc I-Disc Closed
Wait-I-CEA I-Rcv-Non-CEA Error Closed
Wait-I-CEA Timeout Error Closed
Wait-Conn-Ack/Elect I-Rcv-Conn-Ack I-Snd-CER,Elect Wait-Returns
Wait-Conn-Ack/Elect I-Rcv-Conn-Nack R-Snd-CEA R-Open
Wait-Conn-Ack/Elect R-Peer-Disc R-Disc Wait-Conn-Ack
Wait-Conn-Ack/Elect R-Conn-CER R-Reject Wait-Conn-Ack/Elect
Wait-Conn-Ack/Elect Timeout Error Closed
Wait-Returns Win-Election I-Disc,R-Snd-CEA R-Open
Wait-Returns I-Peer-Disc I-Disc,R-Snd-CEA R-Open
Wait-Returns I-Rcv-CEA R-Disc I-Open
Wait-Returns R-Peer-Disc R-Disc Wait-I-CEA
Wait-Returns R-Conn-CER R-Reject Wait-Returns
Wait-Returns Timeout Error Closed
R-Open Send-Message R-Snd-Message R-Open
R-Open R-Rcv-Message Process R-Open
R-Open R-Rcv-DWR Process-DWR,R-Snd-DWA R-Open
R-Open R-Rcv-DWA Process-DWA R-Open
R-Open R-Conn-CER R-Reject R-Open
R-Open Stop R-Snd-DPR Closing
R-Open R-Rcv-DPR R-Snd-DPA Closing
R-Open R-Peer-Disc R-Disc Closed
I-Open Send-Message I-Snd-Message I-Open
I-Open I-Rcv-Message Process I-Open
I-Open I-Rcv-DWR Process-DWR,I-Snd-DWA I-Open
I-Open I-Rcv-DWA Process-DWA I-Open
I-Open R-Conn-CER R-Reject I-Open
I-Open Stop I-Snd-DPR Closing
I-Open I-Rcv-DPR I-Snd-DPA Closing
I-Open I-Peer-Disc I-Disc Closed
Closing I-Rcv-DPA I-Disc Closed
Closing R-Rcv-DPA R-Disc Closed
Closing Timeout Error Closed
Closing I-Peer-Disc I-Disc Closed
Closing R-Peer-Disc R-Disc Closed`

// additions are the rows for events that the RFC leaves open.
const additions = `
Closing I-Rcv-DPR I-Snd-DPA Closing
Closing R-Rcv-DPR R-Snd-DPA Closing
Closing R-Conn-CER R-Reject Closing`

type namedRow struct {
	name string
	row
}

func lookUp[T any](t *testing.T, names map[string]T, name string) T {
	value, ok := names[name]
	if !ok {
		t.Fatalf("unknown name %q", name)
	}
	return value
}

func expectedRows(t *testing.T) (rows []namedRow) {
	states := map[string]machineState{
		"Closed": closed, "Wait-Conn-Ack": waitConnAck, "Wait-I-CEA": waitICEA, "Wait-Conn-Ack/Elect": waitConnAckElect,
		"Wait-Returns": waitReturns, "R-Open": rOpen, "I-Open": iOpen, "Closing": closing,
	}
	events := map[string]event{"Start": start, "Stop": stop, "Timeout": timeout, "Win-Election": winElection, "Send-Message": sendMessage}
	for name, e := range map[string]event{
		"Conn-CER": connCER, "Rcv-Conn-Ack": rcvConnAck, "Rcv-Conn-Nack": rcvConnNack, "Rcv-CEA": rcvCEA, "Rcv-Non-CEA": rcvNonCEA,
		"Rcv-Message": rcvMessage, "Rcv-DWR": rcvDWR, "Rcv-DWA": rcvDWA, "Rcv-DPR": rcvDPR, "Rcv-DPA": rcvDPA, "Peer-Disc": peerDisc,
	} {
		events["I-"+name], events["R-"+name] = i|e, r|e
	}
	actions := map[string]action{
		"I-Snd-Conn-Req": iSndConnReq, "I-Snd-CER": iSndCER, "I-Snd-DPR": iSndDPR, "I-Snd-DPA": iSndDPA, "I-Snd-DWA": iSndDWA,
		"I-Snd-Message": iSndMessage, "I-Disc": iDisc, "R-Accept": rAccept, "R-Reject": rReject, "R-Snd-CEA": rSndCEA,
		"R-Snd-DPR": rSndDPR, "R-Snd-DPA": rSndDPA, "R-Snd-DWA": rSndDWA, "R-Snd-Message": rSndMessage, "R-Disc": rDisc,
		"Process": process, "Process-CER": processCER, "Process-CEA": processCEA, "Process-DWR": processDWR,
		"Process-DWA": processDWA, "Elect": elect, "Cleanup": cleanup, "Error": abort,
	}
	for line := range strings.Lines(strings.TrimSpace(section56 + additions)) {
		f := strings.Fields(line)
		want := row{state: lookUp(t, states, f[0]), event: lookUp(t, events, f[1]), next: lookUp(t, states, f[3])}
		for name := range strings.SplitSeq(f[2], ",") {
			want.actions = append(want.actions, lookUp(t, actions, name))
		}
		rows = append(rows, namedRow{f[0] + " " + f[1], want})
	}
	return rows
}

func TestTableIsTheRFCs(t *testing.T) {
	rows := expectedRows(t)
	if len(table) != len(rows) {
		t.Errorf("the table has %d rows, want %d", len(table), len(rows))
	}
	for _, want := range rows {
		got, ok := transition(want.state, want.event)
		if !ok || got.next != want.next || !slices.Equal(got.actions, want.actions) {
			t.Errorf("%s: got %v, want %v", want.name, got, want.row)
		}
	}
}

func TestEveryRowOnTheWire(t *testing.T) {
	for _, want := range expectedRows(t) {
		host := loser
		switch {
		case want.state == waitConnAckElect && want.event == timeout:
			continue // never raised: see TestHangingDialYieldsToThePeersConnection
		case want.event == winElection:
			host = winner
		}
		play(t, want.name, host, func(s *stage) {
			d := &drive{stage: s}
			d.prepare(want.row)
			d.provoke(want.row)
			s.wantState(want.next)
			for _, a := range want.actions {
				d.observe(a)
			}
			if want.next == rOpen || want.next == iOpen {
				s.wantStatus(Up)
			}
		})
	}
}

// A drive takes a stage through one row.
type drive struct {
	*stage
	dpr      *wire.Message
	newcomer *peertest.Peer
}

func (d *drive) far(initiator bool) *peertest.Peer {
	if initiator {
		return d.i
	}
	return d.r
}

func (d *drive) prepare(want row) {
	switch {
	case want.event == winElection: // the winner does not rest in Wait-Returns
		d.reach(waitICEA)
	case want.state == closing:
		open := rOpen
		if want.event&i != 0 {
			open = iOpen
		}
		d.reach(open)
		d.Stop(avp.Rebooting)
		d.dpr = d.far(open == iOpen).Expect(wire.CodeDisconnectPeer)
		d.wantState(closing)
	default:
		d.reach(want.state)
	}
}

func (d *drive) provoke(want row) {
	far := d.far(want.event&i != 0)
	switch want.event &^ (i | r) {
	case start:
		time.Sleep(firstRetry)
	case stop:
		d.Stop(avp.Rebooting)
	case timeout:
		wait := handshakeTime
		if want.state == closing {
			wait = closingTime
		}
		time.Sleep(wait - 1)
		d.wantState(want.state)
		time.Sleep(time.Nanosecond)
	case sendMessage:
		offer(d.Link(), 1, 10, 100)
	case connCER, winElection:
		if d.newcomer = d.connect(); d.r == nil {
			d.r = d.newcomer
		}
	case rcvConnAck:
		d.acceptDial()
	case rcvConnNack:
		d.refuseDial()
	case rcvCEA:
		far.Send(far.CEA(d.cer, 4))
	case rcvNonCEA, rcvMessage:
		far.Send(far.Request(gy()))
	case rcvDWR:
		far.Send(baseRequest(far, wire.CodeDeviceWatchdog))
	case rcvDWA:
		far.Send(far.Answer(far.Expect(wire.CodeDeviceWatchdog), wire.Success))
	case rcvDPR:
		far.Send(baseRequest(far, wire.CodeDisconnectPeer, avp.DisconnectCause.With(avp.Rebooting)))
	case rcvDPA:
		far.Send(far.Answer(d.dpr, wire.Success))
	case peerDisc:
		_ = far.Conn.Close()
	default:
		d.t.Fatalf("event %d cannot be provoked", want.event)
	}
}

func (d *drive) expect(far *peertest.Peer, code uint32, request bool) {
	if m := far.Receive(); m.Code() != code || m.IsRequest() != request || !request && m.Result() != wire.Success {
		d.t.Errorf("got command %d, flags %v, result %d; want command %d", m.Code(), m.Flags(), m.Result(), code)
	}
}

func (d *drive) expectGone(far *peertest.Peer, link *Link) {
	if link != nil {
		d.t.Error("the machine kept the link")
	}
	if began := time.Now(); far != nil {
		if far.ExpectClose(); time.Since(began) != 0 {
			d.t.Errorf("closed only after %v", time.Since(began))
		}
	}
}

func (d *drive) observe(a action) {
	switch a {
	case iSndConnReq:
		d.acceptDial()
		d.expect(d.i, wire.CodeCapabilitiesExchange, true)
	case iSndCER:
		d.expect(d.i, wire.CodeCapabilitiesExchange, true)
	case rSndCEA:
		d.expect(d.r, wire.CodeCapabilitiesExchange, false)
	case iSndDPR, rSndDPR:
		d.expect(d.far(a == iSndDPR), wire.CodeDisconnectPeer, true)
	case iSndDPA, rSndDPA:
		d.expect(d.far(a == iSndDPA), wire.CodeDisconnectPeer, false)
	case iSndDWA, rSndDWA:
		d.expect(d.far(a == iSndDWA), wire.CodeDeviceWatchdog, false)
	case iSndMessage, rSndMessage:
		d.expect(d.far(a == iSndMessage), gy().Code, true)
	case iDisc:
		d.expectGone(d.i, d.initiator)
	case rDisc:
		d.expectGone(d.r, d.responder)
	case cleanup, abort:
		d.expectGone(d.i, d.initiator)
		d.expectGone(d.r, d.responder)
		if d.Status().Err == nil {
			d.t.Error("no reason was given")
		}
	case rReject:
		began := time.Now()
		if d.Status().State == Up { // a link that stayed silent would give way
			far := d.far(d.initiator != nil)
			far.Send(far.Answer(far.Expect(wire.CodeDeviceWatchdog), wire.Success))
		}
		if d.newcomer.ExpectClose(); time.Since(began) != 250*time.Millisecond {
			d.t.Errorf("rejected after %v", time.Since(began))
		}
	case rAccept:
		if d.responder == nil || d.responder.Host() != remoteHost {
			d.t.Error("the connection was not kept")
		}
	case process:
		if d.requests != 1 {
			d.t.Errorf("the handler got %d requests", d.requests)
		}
	case processDWA:
		if d.watchdog.pending {
			d.t.Error("the DWR is still pending")
		}
	case processCER, processCEA, processDWR, elect: // seen in the next state
	}
}

func TestHangingDialYieldsToThePeersConnection(t *testing.T) {
	play(t, "", loser, func(s *stage) {
		s.reach(waitConnAckElect)
		s.r.Expect(wire.CodeCapabilitiesExchange)
		s.wantStatus(Up)
	})
}

func TestSecondConnectionTakesThePlaceOfADeadOne(t *testing.T) {
	for name, c := range map[string]struct{ from, to machineState }{
		"open": {rOpen, rOpen}, "dialling": {waitConnAckElect, waitConnAckElect}, "electing": {waitReturns, waitReturns},
	} {
		play(t, name, loser, func(s *stage) {
			s.reach(c.from)
			s.connect()
			_ = s.r.Conn.Close()
			time.Sleep(2 * spareTime)
			s.wantState(c.to)
		})
	}
}

func TestLinkThatDiesWhileOpeningTakesNoRequests(t *testing.T) {
	play(t, "", loser, func(s *stage) {
		s.reach(closed)
		link, far := s.greeted()
		_ = far.Conn.Close() // so that writing the CEA fails
		s.offer(link)
		// A sender may have picked the link in the moment that it was on offer.
		if p := offer(link, 1, 10, 100); p == nil || p.ends != 1 || !errors.Is(p.err, local.ErrLost) {
			s.t.Errorf("the request ended so: %+v", p)
		}
	})
}

func TestSlowAdmissionDoesNotCostTheLink(t *testing.T) {
	play(t, "", loser, func(s *stage) {
		link, far := s.greeted()
		time.Sleep(handshakeTime + 2*firstRetry) // the first dial has timed out, and the second hangs
		s.offer(link)
		s.refuseDial()
		far.Expect(wire.CodeCapabilitiesExchange)
		s.wantStatus(Up)
	})
}

func TestDemandDuringTheDisconnectIsKept(t *testing.T) {
	play(t, "", loser, func(s *stage) {
		s.reach(iOpen)
		s.i.Exchange(baseRequest(s.i, wire.CodeDisconnectPeer, avp.DisconnectCause.With(avp.Busy)))
		s.wantState(closing)
		if !s.Demand() {
			s.t.Fatal("the peer is not dormant")
		}
		synctest.Wait()
		_ = s.i.Conn.Close()
		s.wantState(waitConnAck)
	})
}
