package fuzz

import (
	"bytes"
	"math"
	"testing"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// FuzzOverloadReport gives a reactor an OC-OLR with any content, and compares
// what it then throttles with what the reference decoder reads there.
func FuzzOverloadReport(f *testing.F) {
	for kind := range avp.ReportType(3) {
		for _, percent := range []uint32{0, 30, 100, 101} {
			members := avp.Append(nil, avp.OCSequenceNumber.With(7), avp.OCReportType.With(kind),
				avp.OCReductionPercentage.With(percent), avp.OCValidityDuration.With(percent*1000))
			for _, size := range []int{16, 28, 36, 40, len(members)} {
				f.Add([]byte(members[:size]))
			}
		}
	}
	f.Fuzz(func(t *testing.T, members []byte) {
		requests := [2]*wire.Message{} // by the type of report that applies
		for i := range requests {
			requests[i] = wire.NewRequest(wire.Command{Code: 272})
			defer requests[i].Release()
			requests[i].Add(avp.DestinationRealm.With("example"))
		}
		requests[avp.HostReport].Add(avp.DestinationHost.With("ocs.example"))
		ans := wire.NewAnswer(requests[0], "ocs.example", "example")
		defer ans.Release()
		ans.Add(avp.OCOLR.With(members))
		before, reactor, now := bytes.Clone(ans.Bytes()), route.NewReactor(4, 1), time.Now()

		kind, percent, good := readOverloadReport(ans.Find(avp.OCOLR.ID()).Data())
		err := reactor.Learn(requests[0], ans, now)
		if good != (err == nil) || good != bytes.Equal(ans.Bytes(), before) || good != ans.Has(avp.OCOLR.ID()) || ans.Err() != nil {
			t.Fatalf("error %v for a report that is good: %t; the answer is %x", err, good, ans.Bytes())
		}
		for i, req := range requests {
			off := 0.0
			if good && kind == uint32(i) {
				off = 2 * float64(percent)
			}
			for range 200 {
				if reactor.Throttle(req, 15, now) {
					off--
				}
			}
			if math.Abs(off) > 2 || reactor.Throttle(req, 15, now.Add(25*time.Hour)) {
				t.Fatalf("type %d at %d%%: the count for type %d is off by %v, or it lasts over a day", kind, percent, i, off)
			}
		}
	})
}

// readOverloadReport returns the percentage that a first report puts in force.
func readOverloadReport(members []byte) (kind, percent uint32, good bool) {
	nodes, rest := decode(members)
	values := make(map[uint32][]byte)
	for _, n := range nodes {
		if n.vendor != 0 || n.code < 624 || n.code > 627 {
			continue
		}
		if _, repeated := values[n.code]; repeated || len(n.data) != map[bool]int{true: 8, false: 4}[n.code == 624] {
			return 0, 0, false
		}
		values[n.code] = n.data
	}
	ended := values[625] != nil && number(values[625]) == 0
	kind, percent = number(values[626]), number(values[627])
	good = len(rest) == 0 && values[624] != nil && values[626] != nil && (kind > 1 || (values[627] != nil || ended) && percent <= 100)
	if ended {
		percent = 0
	}
	return kind, percent, good
}
