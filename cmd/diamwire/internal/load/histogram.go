package load

import (
	"math"
	"math/bits"
	"time"
)

// precision is the number of bits kept below a duration's highest, which makes
// a bucket less than 1% wide.
const precision = 7

// histogram counts durations of any length in a fixed space.
type histogram struct {
	buckets [(64 - precision) << precision]uint64
	count   uint64
	longest time.Duration
}

func (h *histogram) add(d time.Duration) {
	d = max(d, 0)
	shift := max(bits.Len64(uint64(d))-precision-1, 0)
	h.buckets[shift<<precision+int(d>>shift)]++
	h.count++
	h.longest = max(h.longest, d)
}

// percentile returns a duration that so many percent did not exceed.
func (h *histogram) percentile(percent float64) time.Duration {
	rank, seen := uint64(math.Ceil(float64(h.count)*percent/100)), uint64(0)
	for place := range h.buckets {
		if seen += h.buckets[place]; seen >= rank {
			shift := max(place>>precision-1, 0)
			return min(time.Duration(uint64(place-shift<<precision+1)<<shift-1), h.longest)
		}
	}
	return h.longest
}
