package daemon

import (
	"context"
	"fmt"
	"reflect"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/daemon/internal/trace"
)

// setTrace puts a [trace] table in force, or none. The file goes on if that has not changed.
func (d *Daemon) setTrace(settings *trace.Settings) error {
	if reflect.DeepEqual(settings, d.traced) {
		return nil
	}
	if d.tracer != nil {
		d.node.SetTrace(d.file.Node.Trace)
		d.tracer.Close()
		d.log.Info("trace ended", "file", d.traced.Path)
		d.tracer, d.traced = nil, nil
	}
	if settings == nil {
		return nil
	}
	return d.beginTrace(d.hookTrace(settings), settings)
}

// start traces from the node's first message, yet moves no file until the node has
// its ports. Else a few failed starts would delete every trace, a running node's too.
func (d *Daemon) start(ctx context.Context) error {
	if d.file.Trace == nil {
		return d.node.Start()
	}
	tracer := d.hookTrace(d.file.Trace)
	if err := d.node.Start(); err != nil {
		return err
	}
	err := d.beginTrace(tracer, d.file.Trace)
	if err != nil {
		d.shutdown(context.WithoutCancel(ctx))
	}
	return err
}

func (d *Daemon) hookTrace(settings *trace.Settings) *trace.Tracer {
	tracer, own := trace.New(settings, &d.status.Trace), d.file.Node.Trace
	d.node.SetTrace(func(m diamwire.Traced) {
		if tracer.Show(m); own != nil {
			own(m)
		}
	})
	return tracer
}

func (d *Daemon) beginTrace(tracer *trace.Tracer, settings *trace.Settings) error {
	if err := tracer.Begin(d.log); err != nil {
		d.node.SetTrace(d.file.Node.Trace)
		return fmt.Errorf("trace: %w", err)
	}
	d.tracer, d.traced = tracer, settings
	d.log.Info("tracing", "file", settings.Path)
	return nil
}
