package capture

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	pc "github.com/diamwire/diamwire/internal/test/testpcap"
)

const rawIP = 101

var (
	// The port is not Diameter's, so that the messages must be recognised.
	v4 = pc.Between("192.0.2.1:40000", "192.0.2.2:7000")
	v6 = pc.Between("[2001:db8::1]:40000", "[2001:db8::2]:7000")
)

// found is all that a capture gave.
type found struct {
	messages []Message
	notices  []string
	faults   int
	err      error
}

func (f *found) Message(m Message) error {
	m.Bytes = bytes.Clone(m.Bytes)
	f.messages = append(f.messages, m)
	return nil
}

func (f *found) Notice(n Notice) {
	kind := "remark"
	if n.Fault {
		kind, f.faults = "fault", f.faults+1
	}
	text := strings.TrimPrefix(n.Text, "tcp 192.0.2.1:40000 -> 192.0.2.2:7000: ")
	text = strings.TrimPrefix(text, "sctp 192.0.2.1:40000 -> 192.0.2.2:7000: ")
	f.notices = append(f.notices, fmt.Sprintf("%s %d: %s", kind, n.Packet, text))
}

func read(file []byte) *found {
	f := new(found)
	f.err = Read(bytes.NewReader(file), f)
	return f
}

// ids lists the messages by Hop-by-Hop id, with the size of each that is not as it was made.
func (f *found) ids() string {
	var ids []string
	for _, m := range f.messages {
		if len(m.Bytes) < telltale {
			ids = append(ids, fmt.Sprintf("?/%d", len(m.Bytes)))
			continue
		}
		id := binary.BigEndian.Uint32(m.Bytes[12:])
		if ids = append(ids, fmt.Sprint(id)); !bytes.Equal(m.Bytes, pc.Request(id, len(m.Bytes))) && !bytes.Equal(m.Bytes, pc.Answer(id, len(m.Bytes))) {
			ids[len(ids)-1] += fmt.Sprintf("/%d", len(m.Bytes))
		}
	}
	return strings.Join(ids, " ")
}

// want checks the messages, and the start of each notice.
func (f *found) want(t *testing.T, name, ids string, notices ...string) {
	t.Helper()
	if f.err != nil || f.ids() != ids || !slices.EqualFunc(f.notices, notices, strings.HasPrefix) {
		t.Errorf("%s: messages %q, want %q; notices %q, want %q; error %v", name, f.ids(), ids, f.notices, notices, f.err)
	}
}

func TestLinksAndTunnels(t *testing.T) {
	for _, path := range []pc.Path{v4, v6} {
		kind := []byte{0x08, 0x00}
		if path == v6 {
			kind = []byte{0x86, 0xdd}
		}
		zeros := func(n int) []byte { return make([]byte, n) }
		ip := path.TCP(pc.ACK, 1, 1, pc.Request(1, 40))
		ethernet := slices.Concat(zeros(12), kind, ip)
		outer := pc.Between("198.51.100.1:1", "198.51.100.2:1")
		udp := func(port uint32, parts ...[]byte) []byte {
			payload := slices.Concat(parts...)
			return outer.IP(17, append(pc.Words(50000<<16|port, uint32(8+len(payload))<<16), payload...))
		}
		for name, c := range map[string]struct {
			link   uint32
			packet []byte
		}{
			"Ethernet with a trailer": {1, slices.Concat(ethernet, []byte("\x01FCS"))},
			"two VLANs":               {1, slices.Concat(zeros(12), pc.Words(0x88a80001, 0x81000002), kind, ip)},
			"MPLS":                    {1, slices.Concat(zeros(12), []byte{0x88, 0x47}, pc.Words(0x1040, 0x2140), ip)},
			"cooked":                  {113, slices.Concat(zeros(14), kind, ip)},
			"cooked v2":               {276, slices.Concat(kind, zeros(18), ip)},
			"loopback":                {0, slices.Concat([]byte{30, 0, 0, 0}, ip)},
			"OpenBSD loopback":        {108, slices.Concat(pc.Words(2), ip)},
			"raw":                     {rawIP, ip},
			"IP in IP":                {228, outer.IP(4, ip)},
			"GRE":                     {rawIP, outer.IP(47, slices.Concat(zeros(2), kind, ip))},
			"ERSPAN II":               {rawIP, outer.IP(47, slices.Concat(pc.Words(0x100088be, 1, 1<<28, 0), ethernet))},
			"ERSPAN III":              {rawIP, outer.IP(47, slices.Concat(pc.Words(0x100022eb, 1, 2<<28, 0, 0), ethernet))},
			"VXLAN":                   {rawIP, udp(4789, pc.Words(8<<24, 1<<8), ethernet)},
			"Geneve":                  {rawIP, udp(6081, pc.Words(1<<24|0x6558, 1<<8, 0), ethernet)},
			"GTP-U":                   {rawIP, udp(2152, pc.Words(0x30ff<<16|uint32(len(ip)), 1), ip)},
		} {
			for _, file := range [][]byte{pc.Pcap(c.link, 0, c.packet), pc.Pcapng(c.link, c.packet)} {
				f := read(file)
				f.want(t, name, "1")
				if want := (Path{"tcp", path.From, path.To}); !Is(file) || len(f.messages) == 1 && (f.messages[0].Path != want || !f.messages[0].Time.Equal(pc.Start)) {
					t.Errorf("%s: %+v", name, f.messages)
				}
			}
		}
	}
	withOptions := v6.IP(60, append(pc.Words(6<<24, 0), v6.TCP(0, 1, 0, pc.Request(1, 40))[40:]...))
	read(pc.Pcap(rawIP, 0, withOptions)).want(t, "IPv6 options", "1")
	read(pc.Pcap(105, 0, withOptions, withOptions)).want(t, "Wi-Fi", "", "fault 1: link type 105 cannot be read")
	read(pc.Pcap(rawIP, 30, v4.TCP(0, 1, 0, nil))).want(t, "cut header", "", "fault 1: the packet's headers are cut")
	read(pc.Pcap(rawIP, 0, v4.IP(50, make([]byte, 40)))).want(t, "ESP", "", "remark 1: IPsec")
}

func TestIPFragments(t *testing.T) {
	for _, path := range []pc.Path{v4, v6} {
		parts := path.Fragments(path.SCTP(1, pc.Data(pc.Begins|pc.Ends, 1, 46, pc.Request(1, 3000))), 1200)
		read(pc.Pcap(rawIP, 0, parts[2], parts[0], parts[0], parts[1])).want(t, "reordered", "1")
		read(pc.Pcap(rawIP, 0, parts[0], parts[2])).want(t, "one is lost", "", "remark 1: other fragments")
	}
}

func TestExportedPDUs(t *testing.T) {
	tags := slices.Concat(pc.Words(12<<16|8), []byte("diameter"),
		pc.Words(20<<16|4, 0xc0000201, 21<<16|4, 0xc0000202, 24<<16|4, 1, 25<<16|4, 40000, 26<<16|4, 7000, 0))
	f := read(pc.Pcapng(252, slices.Concat(tags, pc.Request(1, 40)), slices.Concat(pc.Words(12<<16|4), []byte("sip\x00"), pc.Words(0))))
	f.want(t, "trace", "1", "remark 2: this exported PDU is not marked as Diameter")
	if got := f.messages[0].Path; got != (Path{"sctp", v4.From, v4.To}) {
		t.Error(got)
	}
	read(pc.Pcap(252, len(tags)+100, slices.Concat(tags, pc.Request(1, 400)), slices.Concat(tags, pc.Request(2, 40)))).
		want(t, "cut", "1/100 2", "fault 1: the record was cut")
}

func TestAnswersFindTheirRequests(t *testing.T) {
	other := pc.Between("192.0.2.9:40000", "192.0.2.2:7000")
	f := read(pc.Pcap(rawIP, 0,
		v4.TCP(0, 0, 0, pc.Request(1, 40)), other.TCP(0, 0, 0, pc.Request(1, 40)), v4.Back().TCP(0, 0, 0, pc.Request(1, 40)),
		v4.Back().TCP(0, 40, 0, pc.Answer(1, 40)), v4.TCP(0, 40, 0, pc.Answer(1, 40)), other.Back().TCP(0, 0, 0, pc.Answer(1, 40)),
		other.Back().TCP(0, 40, 0, pc.Answer(2, 40))))
	var requests []int
	for _, m := range f.messages {
		requests = append(requests, m.Request.Packet)
	}
	if !slices.Equal(requests, []int{0, 0, 0, 1, 3, 2, 0}) || f.messages[3].Time.Sub(f.messages[3].Request.Time) != 3*time.Millisecond {
		t.Error(requests, f.messages)
	}
}

func threePackets() (packets [][]byte) {
	for i := range uint32(3) {
		packets = append(packets, v4.TCP(0, 40*i, 0, pc.Request(i+1, 40)))
	}
	return packets
}

func TestFileCutAnywhere(t *testing.T) {
	for _, c := range []struct {
		file         []byte
		header, each int
	}{{pc.Pcap(rawIP, 0, threePackets()...), 24, 96}, {pc.Pcapng(rawIP, threePackets()...), 48, 112}} {
		for size := c.header; size <= len(c.file); size++ {
			f, whole, want := read(c.file[:size]), (size-c.header)/c.each, "<nil>"
			if (size-c.header)%c.each != 0 {
				want = fmt.Sprintf("packet %d, at byte %d: the file is cut short", whole+1, c.header+whole*c.each)
			}
			if len(f.messages) != whole || fmt.Sprint(f.err) != want {
				t.Fatalf("%d bytes: %d messages, %v; want %d, %s", size, len(f.messages), f.err, whole, want)
			}
		}
		if f := read(c.file[:20]); fmt.Sprint(f.err) != "the file's header: the file is cut short" {
			t.Error(f.err)
		}
	}
}

func TestCorruptFile(t *testing.T) {
	patched := func(file []byte, at int, word uint32) []byte {
		return slices.Replace(file, at, at+4, pc.Words(word)...)
	}
	for name, c := range map[string]struct {
		file []byte
		at   int
	}{
		"a record's length":              {patched(pc.Pcap(rawIP, 0, threePackets()...), 128, 1<<31), 120},
		"a block as long as two":         {patched(pc.Pcapng(rawIP, threePackets()...), 164, 224), 160},
		"a block of gigabytes":           {patched(pc.Pcapng(rawIP, threePackets()...), 164, 1<<31), 160},
		"a packet longer than its own":   {patched(pc.Pcapng(rawIP, threePackets()...), 180, 192), 160},
		"an interface that is not there": {patched(pc.Pcapng(rawIP, threePackets()...), 168, 5), 160},
	} {
		if f := read(c.file); f.ids() != "1" || !strings.HasPrefix(fmt.Sprint(f.err), fmt.Sprintf("packet 2, at byte %d: the file is corrupt", c.at)) {
			t.Errorf("%s: %s, %v", name, f.ids(), f.err)
		}
	}
}

func TestSectionsWithOtherLinksAndBlocks(t *testing.T) {
	p := threePackets()
	read(slices.Concat(pc.Pcapng(rawIP, p[0]), pc.Block(4, pc.Words(0)), pc.Pcapng(0, append(pc.Words(2), p[1]...)),
		pc.Block(3, append(pc.Words(84, 2), p[2]...)))).want(t, "joined files", "1 2 3")
}
