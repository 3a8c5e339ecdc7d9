package budget

import "sync/atomic"

// Load is a number of requests and their bytes, in one word. Loads add and subtract.
type Load int64

// countShift leaves room for three times the largest Limits.Backlog, which one sender can hold.
const countShift = 37

// LoadOf returns the load of so many requests, of so many bytes in all.
func LoadOf(count, bytes int) Load { return Load(count)<<countShift | Load(bytes) }

// Count returns the number of requests.
func (l Load) Count() int { return int(l >> countShift) }

// Bytes returns their size.
func (l Load) Bytes() int64 { return int64(l & (1<<countShift - 1)) }

// Exceeds reports whether it is past a limit. One request is let through whatever its size.
func (l Load) Exceeds(limit Load) bool {
	return l.Count() > limit.Count() || l.Bytes() > limit.Bytes() && l.Count() > 1
}

// Cost is its weight when senders are compared, or take turns. A small request
// costs its receiver more than its bytes say.
func (l Load) Cost() int { return int(l.Bytes()) + 512*l.Count() }

// SharedLoad is a Load that is safe for concurrent use.
type SharedLoad struct{ word atomic.Int64 }

// Get returns it.
func (s *SharedLoad) Get() Load { return Load(s.word.Load()) }

// Add returns the sum.
func (s *SharedLoad) Add(l Load) Load { return Load(s.word.Add(int64(l))) }
