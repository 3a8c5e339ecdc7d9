package cache

import (
	"testing"
	"time"
)

func TestLargestOfAGroupGivesWay(t *testing.T) {
	const size = 1000 - entryOverhead
	group, now := NewGroup(10_000), time.Now()
	hog, other := New[int](100, 1<<20).In(group), New[string](100, 1<<20).In(group)
	for i := range uint32(50) {
		hog.Put(Key{Number: i}, 0, size, now, time.Hour)
	}
	if hog.HasRoom(Key{}, size) || !other.HasRoom(Key{}, size) {
		t.Error("want room in the smaller cache only")
	}
	for i := range uint32(4) {
		other.Put(Key{Number: i}, "", size, now, time.Hour)
	}
	if _, newest := hog.Get(Key{Number: 49}, now); hog.Len() != 6 || other.Len() != 4 || !newest {
		t.Errorf("they hold %d and %d entries; the newest is kept: %t", hog.Len(), other.Len(), newest)
	}
}
