package capture

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	pc "github.com/diamwire/diamwire/internal/test/testpcap"
)

func TestTCP(t *testing.T) {
	var data []byte // five messages of 100 bytes
	for id := range uint32(5) {
		data = append(data, pc.Request(id+1, 100)...)
	}
	const first = 1<<32 - 150 // the numbers wrap
	part := func(from, to uint32) []byte { return v4.TCP(0, first+from, 0, data[from:to]) }
	ack := func(to uint32) []byte { return v4.Back().TCP(pc.ACK, 0, first+to, nil) }
	syn, hello := v4.TCP(pc.SYN, first-1, 0, nil), []byte("\x16\x03\x01\x00\x04....")
	overlong := slices.Concat(data[:100], pc.Words(1<<24|0xff00), data[104:])
	type packets = [][]byte
	for name, c := range map[string]struct {
		packets packets
		ids     string
		notices []string
	}{
		"split and joined":      {packets{syn, part(0, 3), part(3, 250), part(250, 500)}, "1 2 3 4 5", nil},
		"repeated and repacked": {packets{syn, syn, part(0, 150), part(0, 150), part(50, 320), part(300, 500), part(0, 500)}, "1 2 3 4 5", nil},
		"reordered":             {packets{syn, part(350, 500), part(120, 350), part(0, 120)}, "1 2 3 4 5", nil},
		"reordered, no SYN":     {packets{part(150, 200), part(0, 150), part(200, 500)}, "1 2 3 4 5", nil},
		"the first comes last":  {packets{part(150, 500), part(0, 150)}, "3 4 5 1 2", nil},
		"acknowledged early":    {packets{syn, part(0, 150), part(250, 500), ack(500), part(150, 250)}, "1 4 5 2 3", nil},
		"a keep-alive":          {packets{syn, part(0, 100), v4.TCP(0, first+99, 0, []byte{0}), part(100, 200)}, "1 2", nil},
		"mid-stream":            {packets{part(30, 210), part(210, 500)}, "2 3 4 5", []string{"remark 1: skipped 70 bytes that do not start a message"}},
		"a gap": {
			packets{syn, part(0, 150), part(250, 500)}, "1 4 5 2/50",
			[]string{"fault 3: a gap: 100 bytes", "remark 3: skipped 50 bytes"},
		},
		"a gap between messages": {packets{syn, part(0, 100), part(200, 300), ack(300)}, "1 3", []string{"fault 3: a gap: 100 bytes"}},
		"a gap at the end":       {packets{syn, part(0, 100), ack(200)}, "1", []string{"fault 3: a gap: 100 bytes"}},
		"a gap at the start":     {packets{syn, part(100, 200)}, "2", []string{"fault 2: a gap: 100 bytes"}},
		"the end is cut":         {packets{syn, part(0, 160)}, "1 2/60", nil},
		"a close":                {packets{syn, part(0, 100), v4.TCP(pc.FIN, first+100, 0, nil), ack(101), part(0, 100)}, "1", nil},
		"the ports again":        {packets{syn, part(0, 100), v4.TCP(pc.FIN, first+100, 0, nil), syn, part(0, 100)}, "1 1", nil},
		"again, after no close":  {packets{syn, part(0, 100), v4.TCP(pc.SYN, 7, 0, nil), v4.TCP(0, 8, 0, data[100:200])}, "1 2", nil},
		"a wrong length":         {packets{syn, v4.TCP(0, first, 0, overlong)}, "1 2/100 3 4 5", nil},
		"rubbish between": {
			packets{syn, v4.TCP(0, first, 0, slices.Concat(data[:100], []byte("rubbish"), data[100:]))}, "1 2 3 4 5",
			[]string{"fault 2: skipped 7 bytes that are not a Diameter message"},
		},
		"TLS after the CER": {
			packets{syn, part(0, 100), v4.TCP(0, first+100, 0, hello), v4.TCP(0, first+109, 0, data[1:99])}, "1",
			[]string{"remark 3: TLS hides this connection's messages"},
		},
		"TLS on any port":  {packets{syn, v4.TCP(0, first, 0, hello)}, "", []string{"remark 2: TLS hides what this connection holds"}},
		"another protocol": {packets{syn, v4.TCP(0, first, 0, []byte("GET / HTTP/1.1\r\n\x01")), v4.TCP(0, first+90, 0, data[1:99])}, "", nil},
	} {
		read(pc.Pcap(rawIP, 0, c.packets...)).want(t, name, c.ids, c.notices...)
	}
	read(pc.Pcap(rawIP, 40+150, part(0, 300), part(300, 400))).want(t, "snap length", "1 2/50 4", "fault 1: the snap length cut 150 bytes")
}

func TestSCTP(t *testing.T) {
	const whole = pc.Begins | pc.Ends
	long := pc.Request(9, 300)
	chunk := func(tsn, id uint32) []byte { return pc.Data(whole, tsn, 46, pc.Request(id, 40)) }
	one := func(chunks ...[]byte) []byte { return v4.SCTP(77, chunks...) }
	begin, middle, end := pc.Data(pc.Begins, 1<<32-1, 0, long[:101]), pc.Data(0, 0, 0, long[101:200]), pc.Data(pc.Ends, 1, 0, long[200:])
	interleaved := func(flags, tsn, message, index uint32, data []byte) []byte {
		return append(pc.Words(64<<24|flags<<16|uint32(20+len(data)), tsn, 0, message, index), data...)
	}
	sack, second := pc.Words(3<<24|16, 0, 0, 0), pc.Between("198.51.100.1:40000", "198.51.100.2:7000")
	type packets = [][]byte
	for name, c := range map[string]struct {
		packets packets
		ids     string
		notices []string
	}{
		"bundled":            {packets{one(sack, chunk(1, 1), chunk(2, 2))}, "1 2", nil},
		"repeated":           {packets{one(chunk(1, 1)), one(chunk(3, 3)), one(chunk(1, 1), chunk(2, 2), chunk(3, 3))}, "1 3 2", nil},
		"on a second path":   {packets{one(begin, middle), second.SCTP(77, middle, end)}, "9", nil},
		"a new association":  {packets{one(chunk(1, 1)), v4.SCTP(78, chunk(1, 2))}, "1 2", nil},
		"fragments in a mix": {packets{one(end), one(chunk(2, 2), begin), one(end), one(middle)}, "2 9", nil},
		"interleaved": {packets{one(
			interleaved(pc.Begins, 1, 0, 46, long[:100]), interleaved(whole, 2, 1, 46, pc.Request(1, 40)), interleaved(pc.Ends, 3, 0, 1, long[100:]),
		)}, "1 9", nil},
		"mid-stream":       {packets{one(end, chunk(2, 2))}, "2", []string{"remark 1: skipped 100 bytes"}},
		"a gap":            {packets{one(chunk(1, 1)), one(chunk(4, 4))}, "1 4", []string{"fault 2: a gap: 2 chunks"}},
		"a lost fragment":  {packets{one(begin), one(end)}, "9/101", []string{"remark 2: skipped 100 bytes", "fault 2: a gap: 1 chunks"}},
		"a broken chunk":   {packets{one(chunk(1, 1), pc.Words(2))}, "1", []string{"fault 1: a chunk states a length of 2"}},
		"DTLS":             {packets{one(pc.Data(whole, 1, 47, long[1:])), one(pc.Data(whole, 2, 47, long[1:]))}, "", []string{"remark 1: TLS hides this"}},
		"another protocol": {packets{one(pc.Data(whole, 1, 18, long[1:])), one(pc.Data(whole, 5, 18, long[1:]))}, "", nil},
	} {
		read(pc.Pcap(rawIP, 0, c.packets...)).want(t, name, c.ids, c.notices...)
	}
	read(pc.Pcap(rawIP, 32+56+46, one(chunk(1, 1), chunk(2, 2), chunk(3, 3)))).want(t, "snap length", "1 2/30", "fault 1: the snap length cut 66 bytes")
}

// disorder has a few messages sent over a network that splits, repeats, reorders
// and loses as choices say. Each must come out once and intact, or a loss be reported.
func disorder(t *testing.T, choices []byte) {
	choose := func(n int) (choice int) {
		if len(choices) > 0 {
			choice, choices = int(choices[0])%n, choices[1:]
		}
		return choice
	}
	var (
		overSCTP, opens, lossy = choose(2) == 1, choose(2) == 1, choose(3) == 1
		number                 = uint32(1<<32 - 1 - choose(256))
		count                  = 2 + choose(6)
		stream                 []byte
		packets                [][]byte
	)
	first := number
	for id := range uint32(count) {
		m := pc.Request(id, 28+4*choose(60))
		stream = append(stream, m...)
		for flags := uint32(pc.Begins); overSCTP && len(m) > 0; flags, number = 0, number+1 {
			size := min(len(m), 256-choose(230))
			if size == len(m) {
				flags |= pc.Ends
			}
			packets, m = append(packets, v4.SCTP(1, pc.Data(flags, number, 0, m[:size]))), m[size:]
		}
	}
	for at := 0; !overSCTP && at < len(stream); {
		from, to := max(at-choose(2)*choose(50), 0), min(at+256-choose(256), len(stream))
		packets, at = append(packets, v4.TCP(0, first+uint32(from), 0, stream[from:to])), to
		if choose(3) == 1 {
			packets = append(packets, v4.Back().TCP(pc.ACK, 0, first+uint32(at), nil))
		}
	}
	if len(packets) > holeLife/2 {
		return
	}
	if lossy = lossy && len(packets) > 3; lossy { // not the last data, whose loss leaves no trace
		lost := 1 + choose(len(packets)-3)
		packets = slices.Delete(packets, lost, lost+1)
	}
	for range choose(4) {
		packets = append(packets, packets[choose(len(packets))])
	}
	for range choose(12) {
		i, j := choose(len(packets)), choose(len(packets))
		packets[i], packets[j] = packets[j], packets[i]
	}
	if opens && !overSCTP {
		packets = slices.Insert(packets, 0, v4.TCP(pc.SYN, first-1, 0, nil))
	}

	f := read(pc.Pcap(rawIP, 0, packets...))
	ids := slices.DeleteFunc(strings.Fields(f.ids()), func(id string) bool { return strings.Contains(id, "/") })
	slices.Sort(ids)
	distinct := len(slices.Compact(slices.Clone(ids)))
	complete := distinct == count && len(f.messages) == count && len(f.notices) == 0
	if f.err != nil || distinct < len(ids) || !complete && (!lossy || f.faults == 0 && len(f.messages) > 0) {
		t.Fatalf("of %d messages, with loss %t: %s, %q, %v", count, lossy, f.ids(), f.notices, f.err)
	}
	for _, m := range f.messages {
		if !bytes.Contains(stream, m.Bytes) {
			t.Fatalf("%x was never sent", m.Bytes)
		}
	}
}

func TestDisorder(t *testing.T) {
	random := rand.NewChaCha8([32]byte{})
	for range 3000 {
		choices := make([]byte, 200)
		_, _ = random.Read(choices)
		disorder(t, choices)
	}
}

func FuzzDisorder(f *testing.F) {
	f.Add([]byte("\x00\x01\x00 a stream over TCP, with some more choices to make"))
	f.Add([]byte("\x01\x00\x01 chunks over SCTP, with some more choices to make"))
	f.Fuzz(disorder)
}

// FuzzRead takes any file, which must not give out more than it holds.
func FuzzRead(f *testing.F) {
	long := pc.Request(1, 120)
	f.Add(pc.Pcap(rawIP, 0, v4.TCP(0, 60, 0, long[60:]), v4.TCP(0, 0, 0, long[:60]), v4.TCP(0, 200, 0, long), v4.Back().TCP(pc.ACK, 0, 320, nil)))
	f.Add(pc.Pcapng(rawIP, v6.Fragments(v6.SCTP(1, pc.Data(pc.Begins, 1, 46, long[:60]), pc.Data(pc.Ends, 2, 46, long[60:])), 96)...))
	f.Add(pc.Pcap(1, 120, slices.Concat(make([]byte, 12), pc.Words(0x81000001), []byte{8, 0}, v4.IP(4, v4.TCP(pc.SYN, 0, 0, long)))))
	f.Add(pc.Pcapng(252, slices.Concat(pc.Words(12<<16|8), []byte("diameter"), pc.Words(24<<16|4, 2, 0), long)))
	f.Fuzz(func(t *testing.T, file []byte) {
		total := 0
		for _, m := range read(file).messages {
			if total += len(m.Bytes); len(m.Bytes) == 0 || m.Packet == 0 || total > len(file) {
				t.Fatalf("%+v", m)
			}
		}
	})
}
