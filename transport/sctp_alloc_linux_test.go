//go:build !race

package transport

import (
	"bytes"
	"io"
	"runtime"
	"testing"
)

func TestSCTPBatchAllocs(t *testing.T) {
	for _, batch := range [][]byte{message(468), bytes.Repeat(message(468), 40), message(1 << 20)} {
		dialled, accepted := sctpPair(t)
		got := make([]byte, len(batch))
		if allocs := testing.AllocsPerRun(10, func() {
			_, err := dialled.Write(batch)
			check(t, err)
			_, err = io.ReadFull(accepted, got)
			check(t, err)
		}); allocs != 0 {
			t.Errorf("%v allocations for %d bytes", allocs, len(batch))
		}
	}
}

func TestSCTPIdleAssociationAllocs(t *testing.T) {
	listener, uri := listenSCTP(t, "127.0.0.1")
	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	const pairs = 50
	before := heap()
	for range pairs {
		dialled, accepted := connect(t, listener, uri)
		batch := message(32 << 10) // neither end may keep its buffer
		_, err := dialled.Write(batch)
		check(t, err)
		expect(t, accepted, batch)
	}
	each := (heap() - before) / (2 * pairs)
	if t.Logf("each end holds %d bytes", each); each > 8<<10 {
		t.Error("that is more than 8 KiB")
	}
}
