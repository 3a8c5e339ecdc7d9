package node

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fault"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// scripted is a relay between a scripted client and server.
type scripted struct {
	rig.Lab
	node           *rig.Node
	client, server *peertest.Peer
}

func withScripted(t *testing.T, config diamwire.Config, test func(scripted)) {
	config.Peers, config.Routes = []diamwire.Peer{{Host: "*.away"}, {Host: server}}, []route.Route{rig.RelayTo("home", server)}
	rig.InLab(t, func(l rig.Lab) {
		n := l.Start(agent, config)
		test(scripted{l, n, l.Attach(n, client, 4), l.Attach(n, server, 4)})
	})
}

func (s scripted) ask(fields ...avp.Field) { s.client.Send(s.client.Request(rig.Gy(), fields...)) }

func (s scripted) handle(handler diamwire.Handler) {
	s.node.HandleInline(rig.Gy(), handler)
	s.ask(rig.ToRealm("core"))
}

func TestOwnErrorsAreExplained(t *testing.T) {
	for name, c := range map[string]struct {
		provoke func(scripted)
		result  wire.Result
		reason  string
	}{
		"no route": {func(s scripted) { s.ask(rig.ToRealm("nowhere")) }, wire.UnableToDeliver, "realm=nowhere"},
		"a loop":   {func(s scripted) { s.ask(toHome(), avp.RouteRecord.With(agent)) }, wire.LoopDetected, "LOOP_DETECTED"},
		"no application": {func(s scripted) {
			s.client.Send(s.client.Request(rig.Command(0, 999)))
		}, wire.CommandUnsupported, "command=999"},
		"a timeout": {func(s scripted) { s.ask(toHome()); s.server.Receive() }, wire.UnableToDeliver, "tried=" + server},
		"a bad answer": {func(s scripted) {
			s.ask(toHome())
			ans := s.server.Answer(s.server.Receive(), wire.Success).Bytes()
			_, _ = s.server.Conn.Write(append(append(ans[:7:7], 0x11), ans[8:]...))
		}, wire.UnableToDeliver, "with command 273"},
		"a broken AVP": {func(s scripted) {
			req := append([]byte(nil), s.client.Request(rig.Gy()).Bytes()...)
			req[wire.HeaderSize+6] = 0xff
			_, _ = s.client.Conn.Write(req)
		}, wire.InvalidAVPLength, "invalid length"},
		"a broken frame": {func(s scripted) {
			_, _ = s.client.Conn.Write(append([]byte{2}, s.client.Request(rig.Gy()).Bytes()[1:]...))
		}, wire.UnsupportedVersion, "version 2"},
		"a handler's error": {func(s scripted) {
			s.handle(func(context.Context, *wire.Message, *wire.Message) error { return errors.New("db7 is down") })
		}, wire.UnableToComply, "db7 is down"},
		"a panic": {func(s scripted) {
			s.handle(func(context.Context, *wire.Message, *wire.Message) error { panic("db7") })
		}, wire.UnableToComply, "db7"},
	} {
		t.Run(name, func(t *testing.T) {
			withScripted(t, diamwire.Config{}, func(s scripted) {
				c.provoke(s)
				s.wantExplained(s.client.Receive(), c.result, c.reason)
			})
		})
	}
}

func (s scripted) wantExplained(ans *wire.Message, result wire.Result, reason string) {
	s.Helper()
	rig.WantResult(s, ans, result)
	texts := rig.Values(ans, avp.ErrorMessage.ID())
	if len(texts) != 1 || texts[0] == "" || strings.ContainsAny(texts[0], "0123456789.:") {
		s.Errorf("the Error-Messages are %q", texts)
	}
	time.Sleep(2 * time.Second)
	s.node.WantLogged(reason)
	rig.Equal(s, "counts", fmt.Sprint(s.node.Stats().OwnErrors), fmt.Sprint(map[wire.Result]uint64{result: 1}))
}

func TestRefusedCERGivesNoLimitAway(t *testing.T) {
	withScripted(t, diamwire.Config{Limits: diamwire.Limits{DynamicPeers: 1}}, func(s scripted) {
		p := s.Dial(s.node.Address(), "late.away")
		s.wantExplained(p.Exchange(p.CER(4)), wire.TooBusy, "Limits.DynamicPeers")
	})
}

func TestHandlersResultIsLeftAlone(t *testing.T) {
	withScripted(t, diamwire.Config{}, func(s scripted) {
		s.handle(func(context.Context, *wire.Message, *wire.Message) error { return wire.UnknownSessionID })
		rig.Equal(s, "it has an Error-Message", s.client.Receive().Has(avp.ErrorMessage.ID()), false)
		rig.Equal(s, "counts", len(s.node.Stats().OwnErrors), 0)
	})
}

func TestFloodOfOneErrorHidesNoOther(t *testing.T) {
	withScripted(t, diamwire.Config{}, func(s scripted) {
		for range 100 {
			s.client.Exchange(s.client.Request(rig.Gy(), rig.ToRealm("nowhere")))
		}
		s.client.Exchange(s.client.Request(rig.Gy(), toHome(), avp.RouteRecord.With(agent)))
		rig.Equal(s, "lines", strings.Count(s.node.Log.String(), "result=3002"), fault.LinesPerSecond)
		time.Sleep(time.Second)
		s.client.Exchange(s.client.Request(rig.Gy(), rig.ToRealm("nowhere")))
		s.node.WantLogged("result=3005", fmt.Sprint("unlogged=", 100-fault.LinesPerSecond))
		rig.Equal(s, "count", s.node.Stats().OwnErrors[wire.UnableToDeliver], 101)
	})
}

func TestAnswerWithAnotherEndToEndIDIsLogged(t *testing.T) {
	withScripted(t, diamwire.Config{}, func(s scripted) {
		s.ask(toHome())
		req := s.server.Receive()
		right, wrong := s.server.Answer(req, wire.Success), s.server.Answer(req, wire.Success)
		wrong.SetEndToEnd(77777)
		s.server.Send(wrong)
		s.server.Send(wrong)
		s.server.Send(right)
		rig.WantResult(s, s.client.Receive(), wire.Success)
		time.Sleep(2 * time.Second)
		s.server.Send(right) // merely repeated
		s.node.WantLogged(fmt.Sprint("end_to_end=77777 expected=", req.EndToEnd()))
		rig.Equal(s, "lines", strings.Count(s.node.Log.String(), "End-to-End"), 1)
	})
}

func TestAnswersAreCountedByCommandAndResult(t *testing.T) {
	for on, want := range map[bool]string{
		false: "[]",
		true: "[{4 272 2001 DIAMETER_SUCCESS 0 false false 2} {4 272 5030 10415 false false 1} " +
			"{4 272 2001 DIAMETER_SUCCESS 0 true false 2} {4 272 3002 DIAMETER_UNABLE_TO_DELIVER 0 true false 1} {4 272 5030 10415 true false 1}]",
	} {
		withScripted(t, diamwire.Config{CountAnswers: on}, func(s scripted) {
			for i := range 4 {
				s.ask(toHome())
				ans := s.server.Answer(s.server.Receive(), wire.Success)
				if i == 2 {
					ans.RemoveAll(avp.ResultCode.ID())
					ans.SetExperimentalResult(wire.ExperimentalResult{Vendor: 10415, Code: 5030})
				}
				if i < 3 { // the last times out
					s.server.Send(ans)
				}
				s.client.Receive()
			}
			rig.Equal(s, "counts", fmt.Sprint(s.node.Stats().Answers), want)
		})
	}
}

// What one node's trace shows as sent, the other's must show as received, byte for byte.
func TestTraceSeesEveryMessageAsOnTheWire(t *testing.T) {
	rig.InLab(t, func(l rig.Lab) {
		var (
			mu      sync.Mutex
			streams = make(map[string][]byte)
			codes   = make(map[uint32]bool)
		)
		traceOf := func(host string) func(diamwire.Traced) {
			return func(m diamwire.Traced) {
				mu.Lock()
				defer mu.Unlock()
				key := fmt.Sprint(m.Peer, " to ", host, ", received")
				if m.Sent {
					key = fmt.Sprint(host, " to ", m.Peer, ", sent")
				}
				streams[key] = append(streams[key], m.Bytes...)
				parsed, err := wire.Parse(m.Bytes)
				rig.Must(l, err)
				codes[parsed.Code()] = true
				parsed.Release()
			}
		}
		config := anyone()
		config.Trace = traceOf(server)
		l.Start(server, config, func(n *diamwire.Node) { n.Handle(rig.Gy(), rig.Succeed) })
		config = relay()
		config.Trace = traceOf(agent)
		n := l.Start(agent, config)
		n.Await(server)
		p := l.Attach(n, client, 4)
		var burst []byte
		for size := range 20 {
			burst = append(burst, rig.PadTo(p.Request(rig.Gy(), toHome()), 200+size*size*400).Bytes()...)
		}
		_, err := p.Conn.Write(burst)
		rig.Must(l, err)
		time.Sleep(40 * time.Second)
		rig.Must(l, n.Shutdown(l.Context()))
		synctest.Wait()
		for _, way := range []string{agent + " to " + server, server + " to " + agent} {
			sent, received := streams[way+", sent"], streams[way+", received"]
			rig.Equal(l, way, len(sent) > 0 && string(sent) == string(received), true)
		}
		rig.Equal(l, "the burst is whole", strings.HasSuffix(string(streams[client+" to "+agent+", received"]), string(burst)), true)
		rig.Equal(l, "commands", fmt.Sprint(codes), "map[257:true 272:true 280:true 282:true]")
	})
}

func TestPanicInTraceCostsNoRequest(t *testing.T) {
	withScripted(t, diamwire.Config{}, func(s scripted) {
		for _, hook := range []func(diamwire.Traced){func(diamwire.Traced) { panic("full") }, nil} {
			s.node.SetTrace(hook)
			s.ask(toHome())
			s.server.Send(s.server.Answer(s.server.Receive(), wire.Success))
			rig.WantResult(s, s.client.Receive(), wire.Success)
			rig.Equal(s, "panics", s.node.Stats().Panics, 4)
		}
	})
}
