package tally

import (
	"maps"
	"testing"

	"github.com/diamwire/diamwire/wire"
)

func TestStrangeCommandsLeaveRoomForRealOnes(t *testing.T) {
	var (
		table Table
		batch Batch
	)
	const flood = 5000
	for code := range uint32(flood) {
		batch.Add(&table, Key{Application: 9, Command: code, Result: wire.CommandUnsupported})
	}
	served, refused := Key{Application: 4, Command: 272, Result: wire.Success}, Key{Application: 4, Command: 272, Result: 5030}
	for _, k := range []Key{served, refused, served} {
		batch.Add(&table, k)
	}
	batch.Flush(&table)
	counts := maps.Collect(table.All)
	if len(counts) != MaxUnproven+3 || counts[served] != 2 || counts[refused] != 1 || counts[Key{Other: true}] != flood-MaxUnproven {
		t.Errorf("%d series: %d served, %d refused, %d others", len(counts), counts[served], counts[refused], counts[Key{Other: true}])
	}

	for result := range wire.Result(flood) {
		table.Add(Key{Application: 4, Command: 272, Result: result}, 1)
	}
	var total uint64
	for _, n := range table.All {
		total += n
	}
	if series := len(maps.Collect(table.All)); series != MaxSeries || total != 2*flood+3 {
		t.Errorf("%d series add up to %d", series, total)
	}
}
