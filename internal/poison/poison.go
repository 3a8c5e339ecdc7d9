// Package poison is the buffer pool's ownership check. With the build tag
// diamwire_poison, released buffers are overwritten, a second release panics,
// and buffers in use are counted.
package poison

import "sync/atomic"

// Byte is what a released buffer is filled with.
const Byte = 0xdb

// Live counts the messages taken from the pool and not yet released, if Enabled.
var Live atomic.Int64

// Spoil fills b by doubling, which the race detector checks far faster than a loop.
func Spoil(b []byte) {
	if len(b) > 0 {
		b[0] = Byte
	}
	for n := 1; n < len(b); n *= 2 {
		copy(b[n:], b[:n])
	}
}
