// Quota is a Gy server that runs from a file, as "diamwire run" does. It grants
// what its own table there says, which SIGHUP reloads.
package main

import (
	"context"
	"errors"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/daemon"
	"github.com/diamwire/diamwire/dict/cc"
	"github.com/diamwire/diamwire/wire"
)

type quota struct {
	Bytes    uint64        `toml:"bytes"`
	Validity time.Duration `toml:"validity"`
}

func (q *quota) check() error {
	if q.Validity < time.Second || q.Validity > 24*time.Hour {
		return errors.New("validity must be from 1s to 24h")
	}
	return nil
}

func (q *quota) grant(req, ans *wire.Message) {
	ans.Echo(req, avp.AuthApplicationID.ID(), cc.CCRequestType.ID(), cc.CCRequestNumber.ID())
	ans.Begin(cc.GrantedServiceUnit)
	ans.Add(cc.CCTotalOctets.With(q.Bytes))
	ans.End()
	ans.Add(cc.ValidityTime.With(uint32(q.Validity / time.Second)))
}

func main() {
	var options daemon.Options
	current := daemon.Table(&options, "quota", quota{Bytes: 1 << 20, Validity: time.Hour}, (*quota).check)
	options.Setup = func(d *daemon.Daemon) error {
		d.Node().HandleInline(cc.CreditControl, func(_ context.Context, req, ans *wire.Message) error {
			current().grant(req, ans)
			return nil
		})
		return nil
	}
	daemon.Main(options)
}
