//go:build !race

package trace

import (
	"runtime"
	"testing"
)

func TestTracingAllocatesNothing(t *testing.T) {
	settings := settingsIn(t)
	settings.FileSize, settings.Failed, settings.IMSI = 1<<30, true, []string{"00101"}
	tracer, counts := open(t, settings)
	defer tracer.Close()
	messages := traffic()[:14]
	round := func() {
		written := counts.Written.Load()
		for _, m := range messages {
			tracer.Show(m)
		}
		for counts.Written.Load() < written+6 {
			runtime.Gosched()
		}
	}
	for range 20 {
		round()
	}
	if allocations := testing.AllocsPerRun(200, round); allocations != 0 {
		t.Errorf("14 messages cost %v allocations", allocations)
	}
}
