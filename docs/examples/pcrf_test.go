//go:build unix

package examples

import (
	"bufio"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict"
	"github.com/diamwire/diamwire/dict/cc"
	"github.com/diamwire/diamwire/dict/nas"
	"github.com/diamwire/diamwire/dict/tgpp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

func TestPCRFIsShort(t *testing.T) {
	files, _ := filepath.Glob("pcrf/*.go")
	lines := 0
	for _, file := range files {
		if text := read(t, file); !strings.HasPrefix(text, "// Code generated") {
			lines += len(regexp.MustCompile(`(?m)^\t*[^\s/]`).FindAllString(text, -1))
		}
	}
	if lines == 0 || lines > 200 {
		t.Errorf("it has %d lines that are neither blank nor a comment, want at most 200", lines)
	}
}

// A policySite is the PCRF with a gateway and an application function.
type policySite struct {
	t         *testing.T
	pgw, af   *peertest.Peer
	validator dict.Validator
}

func startPCRF(t *testing.T, program, idle string) policySite {
	path := filepath.Join(t.TempDir(), "pcrf.toml")
	text := strings.NewReplacer(":3868", ":0", ":9868", ":0", "24h", idle).Replace(read(t, "pcrf/pcrf.toml"))
	rig.Must(t, os.WriteFile(path, []byte(text), 0o600))
	cmd := exec.Command(program, "-config", path)
	log, err := cmd.StderrPipe()
	rig.Must(t, err)
	rig.Must(t, cmd.Start())
	t.Cleanup(func() {
		rig.Must(t, cmd.Process.Signal(syscall.SIGTERM))
		rig.Must(t, cmd.Wait())
	})
	var address []string
	for lines := bufio.NewScanner(log); address == nil; {
		if !lines.Scan() {
			t.Fatal("the log ended without an address")
		}
		address = regexp.MustCompile(`running.*(aaa://[\d.:]+)`).FindStringSubmatch(lines.Text())
	}
	dial := func(host string, app wire.Application) *peertest.Peer {
		p := peertest.Dial(t, transport.System{}, address[1], host, "example.net")
		cer := p.CER(app.ID)
		cer.Add(avp.OriginStateID.With(1))
		rig.Equal(t, "the CEA", p.Exchange(cer).Result(), wire.Success)
		return p
	}
	return policySite{t, dial("pgw.example.net", tgpp.Gx), dial("af.example.net", tgpp.Rx), dict.Validator{Dictionary: dict.Builtin()}}
}

func (s policySite) send(from *peertest.Peer, cmd wire.Command, id string, fields ...avp.Field) {
	from.Send(from.Request(cmd, append(fields,
		avp.SessionID.With(id), avp.DestinationRealm.With("example.net"), avp.AuthApplicationID.With(cmd.Application.ID))...))
}

// expect holds a message to its grammar, and answers it with result, or wants that of it.
func (s policySite) expect(at *peertest.Peer, cmd wire.Command, id string, result wire.Result) *wire.Message {
	s.t.Helper()
	m := at.Expect(cmd.Code)
	rig.Must(s.t, s.validator.Validate(m))
	rig.Equal(s.t, "Session-Id", string(m.SessionID()), id)
	if m.IsRequest() {
		at.Send(at.Answer(m, result))
	} else {
		rig.Equal(s.t, "the result", m.Result(), result)
	}
	return m
}

func (s policySite) ccr(id string, kind cc.CCRequestTypeValue, want wire.Result, fields ...avp.Field) {
	s.t.Helper()
	s.send(s.pgw, tgpp.GxCreditControl, id, append(fields, cc.CCRequestType.With(kind), cc.CCRequestNumber.With(0))...)
	s.expect(s.pgw, tgpp.GxCreditControl, id, want)
}

const voiceFilter = "permit out 17 from 192.0.2.1 to any"

func (s policySite) aar(id string, ue avp.Field) {
	s.send(s.af, tgpp.RxAA, id, ue, tgpp.MediaComponentDescription.With(avp.Append(nil,
		tgpp.MaxRequestedBandwidthDL.With(64000), tgpp.MediaSubComponent.With(avp.Append(nil, tgpp.FlowDescription.With(voiceFilter))))))
}

// call opens an Rx session, whose rule must come to the Gx session.
func (s policySite) call(id, gx string, ue avp.Field) {
	s.t.Helper()
	s.aar(id, ue)
	rule := within(s.expect(s.pgw, tgpp.GxReAuth, gx, wire.Success), tgpp.ChargingRuleInstall, tgpp.ChargingRuleDefinition)
	s.expect(s.af, tgpp.RxAA, id, wire.Success)
	name, _ := tgpp.ChargingRuleName.Get(rule)
	flow, _ := tgpp.FlowInformation.Get(rule)
	filter, _ := tgpp.FlowDescription.Get(flow)
	qos, _ := tgpp.QoSInformation.Get(rule)
	if rate, _ := tgpp.MaxRequestedBandwidthDL.Get(qos); string(name) != id || string(filter) != voiceFilter || rate != 64000 {
		s.t.Errorf("the rule %q has %q at %d bit/s", name, filter, rate)
	}
}

func (s policySite) hangUp(id string, want wire.Result) {
	s.t.Helper()
	s.send(s.af, tgpp.RxSessionTermination, id, avp.TerminationCause.With(1))
	s.expect(s.af, tgpp.RxSessionTermination, id, want)
}

// cleanedUp wants the call aborted, and both the Gx session and its address forgotten.
func (s policySite) cleanedUp(call, gx string, ue avp.Field) {
	s.t.Helper()
	s.expect(s.af, tgpp.RxAbortSession, call, wire.Success)
	s.hangUp(call, wire.Success)
	s.ccr(gx, cc.UpdateRequest, wire.UnknownSessionID)
	s.aar("late", ue)
	s.expect(s.af, tgpp.RxAA, "late", tgpp.IPCANSessionNotAvailable.Code)
}

func TestPCRF(t *testing.T) {
	program := build(t, "./pcrf")
	first, second := nas.FramedIPAddress.With([]byte{10, 0, 0, 1}), nas.FramedIPAddress.With([]byte{10, 0, 0, 2})
	v6 := func(text string) avp.Field {
		data, _ := avp.AppendIPv6Prefix(nil, netip.MustParsePrefix(text))
		return nas.FramedIPv6Prefix.With(data)
	}

	t.Run("calls", func(t *testing.T) {
		s := startPCRF(t, program, "1h")
		s.ccr("gx1", cc.InitialRequest, wire.Success, first)
		s.ccr("gx2", cc.InitialRequest, wire.Success, second, v6("2001:db8::/64"))
		s.ccr("gx3", cc.InitialRequest, wire.InvalidAVPLength, nas.FramedIPAddress.With([]byte{10}))
		s.call("rx1", "gx1", first)
		s.call("rx2", "gx2", v6("2001:db8::7/128"))
		s.aar("rx3", v6("2001:db8:1::7/128"))
		s.expect(s.af, tgpp.RxAA, "rx3", tgpp.IPCANSessionNotAvailable.Code)

		s.hangUp("rx1", wire.Success)
		name, _ := tgpp.ChargingRuleName.Get(within(s.expect(s.pgw, tgpp.GxReAuth, "gx1", wire.Success), tgpp.ChargingRuleRemove))
		rig.Equal(t, "the rule removed", string(name), "rx1")
		s.hangUp("rx1", wire.UnknownSessionID)

		s.ccr("gx2", cc.TerminationRequest, wire.Success)
		s.cleanedUp("rx2", "gx2", second)

		s.aar("rx4", first)
		s.expect(s.pgw, tgpp.GxReAuth, "gx1", wire.UnableToComply)
		s.expect(s.af, tgpp.RxAA, "rx4", tgpp.RequestedServiceNotAuthorized.Code)
	})

	t.Run("restart", func(t *testing.T) {
		s := startPCRF(t, program, "1h")
		s.ccr("old", cc.InitialRequest, wire.Success, first, avp.OriginStateID.With(1))
		s.call("rx", "old", first)
		s.ccr("new", cc.InitialRequest, wire.Success, second, avp.OriginStateID.With(2))
		s.cleanedUp("rx", "old", first)
		s.call("again", "new", second)
	})

	t.Run("idle", func(t *testing.T) {
		s := startPCRF(t, program, "2s")
		s.ccr("gx", cc.InitialRequest, wire.Success, first)
		s.call("rx", "gx", first)
		s.cleanedUp("rx", "gx", first)
	})
}
