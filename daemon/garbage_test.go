package daemon

import (
	"runtime"
	"testing"
)

func TestNeededMemoryHasWhatIsLive(t *testing.T) {
	const size = 64 << 20
	held := make([]byte, size)
	runtime.GC()
	with := neededMemory()
	runtime.KeepAlive(held)
	runtime.GC()
	if without := neededMemory(); with < size || without <= 0 || with-without < size/2 {
		t.Errorf("%d bytes are needed with the buffer, and %d without", with, without)
	}
}
