// Package poison is the buffer pool's ownership check. With the build tag
// diamwire_poison, released buffers are overwritten, a second release panics,
// and buffers in use are counted.
package poison

import "sync/atomic"

// Byte is what a released buffer is filled with.
const Byte = 0xdb

// Live counts the messages taken from the pool and not yet released, if Enabled.
var Live atomic.Int64
