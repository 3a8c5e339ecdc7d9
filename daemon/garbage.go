package daemon

import (
	"context"
	"math"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// easyMemory is how much the process may take before garbage is collected early.
// It leaves a 512 MiB container room for the program itself and for its sockets.
const easyMemory = 400 << 20

// boundGarbage keeps garbage from doubling a process that is already large, until
// ctx ends. A fixed limit would have one that needs more collect without pause.
// An operator's GOMEMLIMIT or GOGC stands.
func boundGarbage(ctx context.Context) {
	if debug.SetMemoryLimit(-1) != math.MaxInt64 || os.Getenv("GOMEMLIMIT") != "" || os.Getenv("GOGC") != "" {
		return
	}
	defer debug.SetMemoryLimit(math.MaxInt64)
	tick := time.NewTicker(time.Second)
	defer tick.Stop()
	for {
		debug.SetMemoryLimit(max(easyMemory, neededMemory()/8*9))
		select {
		case <-tick.C:
		case <-ctx.Done():
			return
		}
	}
}

// neededMemory returns what the runtime holds that no collection would free.
func neededMemory() int64 {
	samples := []metrics.Sample{
		{Name: "/memory/classes/total:bytes"},
		{Name: "/gc/heap/live:bytes"},
		{Name: "/memory/classes/heap/objects:bytes"},
		{Name: "/memory/classes/heap/free:bytes"},
		{Name: "/memory/classes/heap/released:bytes"},
	}
	metrics.Read(samples)
	needed := samples[0].Value.Uint64() + samples[1].Value.Uint64()
	for _, s := range samples[2:] {
		needed -= s.Value.Uint64()
	}
	return int64(needed)
}
