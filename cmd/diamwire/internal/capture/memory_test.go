package capture

import (
	"io"
	"net/netip"
	"runtime"
	"testing"

	pc "github.com/diamwire/diamwire/internal/test/testpcap"
)

type counter struct{ messages, faults int }

func (c *counter) Message(Message) error {
	c.messages++
	return nil
}

func (c *counter) Notice(n Notice) {
	if n.Fault {
		c.faults++
	}
}

// unruly gives packets that each leave something behind: a new connection that
// is never closed, a request without an answer, a gap, or a lone fragment.
func unruly(i uint32) [][]byte {
	client := v4
	client.From = netip.AddrPortFrom(netip.AddrFrom4([4]byte(pc.Words(10<<24|i))), 40000)
	m := pc.Request(i, 400)
	return [][]byte{
		client.TCP(0, 0, 0, append(m, m[:200]...)),
		v4.TCP(0, 800*i, 0, m),
		v4.SCTP(1, pc.Data(pc.Begins, 2*i, 46, m[:200])),
		client.Fragments(client.TCP(0, 600, 0, m), 200)[0],
	}
}

func TestHeldBytesStayInBudget(t *testing.T) {
	var seen counter
	r := newReader(&seen)
	r.flows.budget = 1 << 20
	const rounds = 5000
	for i := range uint32(rounds) {
		for _, packet := range unruly(i) {
			_ = r.record(record{Stamp: Stamp{Packet: 1}, link: rawIP, data: packet})
		}
		if r.flows.held > r.flows.budget || len(r.flows.byKey) > r.flows.budget/flowOverhead || len(r.datagrams) > maxDatagrams+1 {
			t.Fatalf("round %d: %d bytes in %d flows, %d datagrams", i, r.flows.held, len(r.flows.byKey), len(r.datagrams))
		}
	}
	if r.finish(); seen.messages != 4*rounds { // two whole and two cut
		t.Errorf("%d messages came out of %d rounds", seen.messages, rounds)
	}
}

// BenchmarkGigabyte reports the most live heap in each half of a capture that is made as it is read.
func BenchmarkGigabyte(b *testing.B) {
	const size = 1 << 30
	for name, source := range map[string]func() func() [][]byte{
		"orderly": func() func() [][]byte { return pc.Exchanges(size) },
		"unruly": func() func() [][]byte {
			i := uint32(0)
			return func() [][]byte { i++; return unruly(i) }
		},
	} {
		b.Run(name, func(b *testing.B) {
			b.SetBytes(size)
			for b.Loop() {
				var peaks [2]uint64
				next, made := source(), 0
				in, out := io.Pipe()
				go func() {
					out.CloseWithError(pc.Generate(out, func() [][]byte {
						if made >= size {
							return nil
						}
						packets, before := next(), made
						for _, p := range packets {
							made += len(p)
						}
						if made>>26 != before>>26 {
							var stats runtime.MemStats
							runtime.GC()
							runtime.ReadMemStats(&stats)
							peaks[2*before/size] = max(peaks[2*before/size], stats.HeapAlloc)
						}
						return packets
					}))
				}()
				var seen counter
				if err := Read(in, &seen); err != nil {
					b.Fatal(err)
				}
				b.ReportMetric(float64(seen.messages), "messages")
				b.ReportMetric(float64(peaks[0])/(1<<20), "MiB-first-half")
				b.ReportMetric(float64(peaks[1])/(1<<20), "MiB-second-half")
			}
		})
	}
}
