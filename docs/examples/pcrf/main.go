// Pcrf is a small policy server. It keeps gateways' Gx sessions, binds each Rx
// session to one by the UE's address, and pushes a rule for its media.
package main

import (
	"cmp"
	"context"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/daemon"
	"github.com/diamwire/diamwire/dict/cc"
	"github.com/diamwire/diamwire/dict/tgpp"
	"github.com/diamwire/diamwire/session"
	"github.com/diamwire/diamwire/wire"
)

//go:generate go run github.com/diamwire/diamwire/dict/structgen -type CCR,AAR,RAR -o messages_avp.go

// UE is a device's addresses, as both Gx and Rx give them.
type UE struct {
	IPv4 netip.Addr   `avp:"Framed-IP-Address,omitempty"`
	IPv6 netip.Prefix `avp:"Framed-IPv6-Prefix,omitempty"`
}

// CCR is what is read of a gateway's request.
type CCR struct {
	Type   cc.CCRequestTypeValue `avp:"CC-Request-Type"`
	Number uint32                `avp:"CC-Request-Number"`
	UE
}

// AAR is what is read of an application function's request.
type AAR struct {
	UE
	Media []struct {
		Uplink   uint32 `avp:"Max-Requested-Bandwidth-UL,omitempty"`
		Downlink uint32 `avp:"Max-Requested-Bandwidth-DL,omitempty"`
		Parts    []struct {
			Flows []string `avp:"Flow-Description,max=2"`
		} `avp:"Media-Sub-Component"`
	} `avp:"Media-Component-Description,max=16"`
}

// RAR changes a gateway's rules.
type RAR struct {
	Type    avp.ReAuthType `avp:"Re-Auth-Request-Type"`
	Remove  *Removal       `avp:"Charging-Rule-Remove"`
	Install *Installation  `avp:"Charging-Rule-Install"`
}

// Removal names a rule that is to go.
type Removal struct {
	Name string `avp:"Charging-Rule-Name"`
}

// Installation is a rule that is new, or replaces the one of its name.
type Installation struct {
	Rule struct {
		Name  string `avp:"Charging-Rule-Name"`
		Flows []Flow `avp:"Flow-Information"`
		QoS   struct {
			Class    tgpp.QoSClassIdentifierValue `avp:"QoS-Class-Identifier"`
			Uplink   uint32                       `avp:"Max-Requested-Bandwidth-UL"`
			Downlink uint32                       `avp:"Max-Requested-Bandwidth-DL"`
		} `avp:"QoS-Information"`
	} `avp:"Charging-Rule-Definition"`
}

// Flow is one filter of a rule.
type Flow struct {
	Filter string `avp:"Flow-Description"`
}

type settings struct {
	Idle time.Duration `toml:"idle"`
}

func main() {
	var options daemon.Options
	current := daemon.Table(&options, "pcrf", settings{Idle: 24 * time.Hour}, nil)
	options.Setup = func(d *daemon.Daemon) error {
		p := &pcrf{log: d.Logger(), byUE: map[netip.Prefix]*gxSession{}, calls: map[*gxSession]map[*rxSession]bool{}}
		p.gx = session.NewTable(d.Node(), session.Config[UE]{Idle: current().Idle, OnEnd: p.gxEnded})
		p.rx = session.NewTable(d.Node(), session.Config[*gxSession]{OnEnd: p.rxEnded})
		d.Node().Handle(tgpp.GxCreditControl, p.creditControl)
		d.Node().Handle(tgpp.RxAA, p.authorize)
		d.Node().Handle(tgpp.RxSessionTermination, p.terminate)
		return nil
	}
	daemon.Main(options)
}

type gxSession = session.Session[UE]

// An rxSession's value is the Gx session that it is bound to.
type rxSession = session.Session[*gxSession]

type pcrf struct {
	log *slog.Logger
	gx  *session.Table[UE]
	rx  *session.Table[*gxSession]

	mu    sync.Mutex // never held in End, which calls OnEnd
	byUE  map[netip.Prefix]*gxSession
	calls map[*gxSession]map[*rxSession]bool // of each live Gx session
}

// keys are what a UE is found by: its IPv4 address, and its /64. An absent one is the zero Prefix.
func (ue UE) keys() [2]netip.Prefix {
	return [2]netip.Prefix{netip.PrefixFrom(ue.IPv4, 32), netip.PrefixFrom(ue.IPv6.Addr(), 64).Masked()}
}

func (p *pcrf) creditControl(_ context.Context, req, ans *wire.Message) error {
	var ccr CCR
	if err := ccr.Decode(req.AVPs()); err != nil {
		return err // with the right result and Failed-AVP
	}
	ans.Echo(req, avp.AuthApplicationID.ID(), cc.CCRequestType.ID(), cc.CCRequestNumber.ID())
	if ccr.Type != cc.InitialRequest {
		gx, err := p.gx.Find(req)
		if err == nil && ccr.Type == cc.TerminationRequest {
			gx.End()
		}
		return err
	}
	gx, err := p.gx.Accept(req, ccr.UE)
	if err != nil {
		return err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.calls[gx] == nil && !gx.Ended() {
		p.byUE[gx.Value.keys()[0]], p.byUE[gx.Value.keys()[1]], p.calls[gx] = gx, gx, map[*rxSession]bool{}
		delete(p.byUE, netip.Prefix{})
	}
	return nil
}

// gxEnded follows a termination, idleness or the gateway's restart.
func (p *pcrf) gxEnded(gx *gxSession, why session.Reason) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, key := range gx.Value.keys() {
		if p.byUE[key] == gx { // a later session may have the address by now
			delete(p.byUE, key)
		}
	}
	for rx := range p.calls[gx] {
		rx.SetLifetime(time.Minute) // in case no STR follows
		asr := rx.NewRequest(tgpp.RxAbortSession)
		asr.Add(tgpp.AbortCause.With(tgpp.AbortCauseBearerReleased))
		go func() { p.log.Info("call aborted", "id", rx.ID(), "error", failure(rx.Do(context.Background(), asr))) }()
	}
	delete(p.calls, gx)
	p.log.Info("Gx session over", "id", gx.ID(), "why", why)
}

func (p *pcrf) authorize(ctx context.Context, req, ans *wire.Message) error {
	var aar AAR
	if err := aar.Decode(req.AVPs()); err != nil {
		return err
	}
	ans.Echo(req, avp.AuthApplicationID.ID())
	p.mu.Lock()
	gx := cmp.Or(p.byUE[aar.keys()[0]], p.byUE[aar.keys()[1]])
	p.mu.Unlock()
	rx, err := p.rx.Accept(req, gx) // a session that exists keeps its binding
	if err != nil {
		return err
	}
	p.mu.Lock()
	calls := p.calls[rx.Value]
	if calls != nil && !rx.Ended() {
		calls[rx] = true
	}
	p.mu.Unlock()
	if calls == nil {
		rx.End()
		return tgpp.IPCANSessionNotAvailable
	}
	if len(aar.Media) > 0 && push(ctx, rx.Value, RAR{Install: new(aar.rule(rx.ID()))}) != nil {
		rx.End()
		return tgpp.RequestedServiceNotAuthorized
	}
	return nil
}

// rule is the whole policy: all of a call's media share one rule of QCI 1, with up to 10 Mbit/s for each.
func (aar *AAR) rule(name string) (install Installation) {
	rule, qos := &install.Rule, &install.Rule.QoS
	rule.Name, qos.Class = name, 1
	for _, media := range aar.Media {
		qos.Uplink, qos.Downlink = qos.Uplink+min(media.Uplink, 10e6), qos.Downlink+min(media.Downlink, 10e6)
		for _, part := range media.Parts {
			for _, filter := range part.Flows {
				rule.Flows = append(rule.Flows, Flow{filter})
			}
		}
	}
	return install
}

func (p *pcrf) terminate(_ context.Context, req, _ *wire.Message) error {
	rx, err := p.rx.Find(req)
	if err == nil {
		rx.End()
	}
	return err
}

// rxEnded takes a call's rule away, if its Gx session lives on.
func (p *pcrf) rxEnded(rx *rxSession, _ session.Reason) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.calls[rx.Value][rx] {
		delete(p.calls[rx.Value], rx)
		removal := RAR{Remove: &Removal{rx.ID()}}
		go func() {
			p.log.Info("rule removed", "id", rx.ID(), "error", push(context.Background(), rx.Value, removal))
		}()
	}
}

func push(ctx context.Context, gx *gxSession, change RAR) error {
	rar := gx.NewRequest(tgpp.GxReAuth)
	change.Encode(rar)
	return failure(gx.Do(ctx, rar))
}

func failure(ans *wire.Message, err error) error {
	if err != nil {
		return err
	}
	defer ans.Release()
	return ans.Failure()
}
