package daemon

import (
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
	own := d.file.Node.Trace
	if d.tracer != nil {
		d.node.SetTrace(own)
		d.tracer.Close()
		d.log.Info("trace ended", "file", d.traced.Path)
		d.tracer, d.traced = nil, nil
	}
	if settings == nil {
		return nil
	}
	tracer, err := trace.Open(*settings, &d.status.Trace, d.log)
	if err != nil {
		return fmt.Errorf("trace: %w", err)
	}
	d.tracer, d.traced = tracer, settings
	d.node.SetTrace(func(m diamwire.Traced) {
		if tracer.Show(m); own != nil {
			own(m)
		}
	})
	d.log.Info("tracing", "file", settings.Path)
	return nil
}
