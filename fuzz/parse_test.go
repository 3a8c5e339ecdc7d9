package fuzz

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"testing"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/fixture"
	"github.com/diamwire/diamwire/wire"
)

const readLimit = 128 << 10

// FuzzParse takes b as one message, and as a stream that arrives in pieces.
func FuzzParse(f *testing.F) {
	for _, b := range seeds(f) {
		f.Add(b, []byte{byte(len(b))})
	}
	ccr := fixture.CCR()
	f.Add(bytes.Repeat(ccr, 10), []byte{})
	f.Add(slices.Concat(message(ccr, bytes.Repeat(ccr[20:], 10)), ccr), []byte{0, 255, 2})
	for _, off := range []int{0, 1, 3, 24, 25, 27, 215} {
		for _, c := range []byte{0, 1, 8, 0xff} {
			b := slices.Clone(ccr)
			b[off] = c
			f.Add(b, []byte{0})
			f.Add(b[:off+1], []byte{3})
		}
	}
	f.Fuzz(func(t *testing.T, b, cuts []byte) {
		checkParse(t, b)
		checkReader(t, b, cuts)
	})
}

func checkParse(t *testing.T, b []byte) {
	want := wire.Result(5015)
	if len(b) >= 20 {
		if want = headerFault(b, 1<<24); want == 0 && int(number(b[1:4])) != len(b) {
			want = 5015
		}
	}
	m, err := wire.Parse(b)
	defer m.Release()
	switch {
	case (m == nil) == (err == nil):
		t.Fatalf("Parse = %v, %v", m, err)
	case want != 0:
		if !errors.Is(err, want) {
			t.Fatalf("Parse: %v, want %v", err, want)
		}
	case err != nil:
		_, rest := decode(b[20:])
		checkFault(t, err, b[20:], rest)
	default:
		checkMessage(t, m, b)
	}
}

// pieces yields b in reads whose sizes cycle through cuts.
type pieces struct {
	b, cuts []byte
	reads   int
}

func (p *pieces) Read(dst []byte) (int, error) {
	if len(p.b) == 0 {
		return 0, io.EOF
	}
	if len(p.cuts) > 0 {
		dst = dst[:min(len(dst), 1+int(p.cuts[p.reads%len(p.cuts)]))]
	}
	n := copy(dst, p.b)
	p.b, p.reads = p.b[n:], p.reads+1
	return n, nil
}

func checkReader(t *testing.T, b, cuts []byte) {
	r := wire.NewReader(&pieces{b: b, cuts: cuts}, readLimit)
	for {
		var want error
		switch {
		case len(b) == 0:
			want = io.EOF
		case len(b) >= 4 && headerFault(b, readLimit) != 0:
			want = headerFault(b, readLimit)
		case len(b) < 4 || len(b) < int(number(b[1:4])):
			want = io.ErrUnexpectedEOF
		}
		m, err := r.Next()
		if !errors.Is(err, want) {
			t.Fatalf("Next with %d bytes to go: %v, want %v", len(b), err, want)
		}
		if err != nil {
			return
		}
		length := number(b[1:4])
		checkMessage(t, m, b[:length])
		m.Release()
		b = b[length:]
	}
}

func checkMessage(t *testing.T, m *wire.Message, b []byte) {
	if !bytes.Equal(m.Bytes(), b) || byte(m.Flags()) != b[4] || m.Code() != number(b[5:8]) ||
		m.Application() != number(b[8:12]) || m.HopByHop() != number(b[12:16]) || m.EndToEnd() != number(b[16:20]) {
		t.Fatalf("misread %x", b)
	}
	nodes, rest := decode(b[20:])
	checkFault(t, m.Err(), b[20:], rest)
	checkFind(t, m, nodes, rest)
	checkList(t, m.AVPs(), 0)

	// Whatever arrives must be answerable, with an answer that is well formed.
	ans := wire.NewAnswer(m, "host", "realm")
	defer ans.Release()
	if fault, ok := errors.AsType[*avp.Error](m.Err()); ok {
		ans.Add(avp.FailedAVP.With(avp.List(fault.Failed)))
	}
	if _, rest := decode(ans.AVPs()); ans.Err() != nil || len(rest) != 0 || !bytes.Equal(ans.SessionID(), m.SessionID()) {
		t.Fatalf("answer %x, %v", ans.Bytes(), ans.Err())
	}
}

// checkList descends into every AVP, as a reader that took it for a group would.
func checkList(t *testing.T, l avp.List, depth int) {
	nodes, rest := decode(l)
	var failure error
	for a, err := range l.All() {
		if failure = err; err != nil {
			continue
		}
		if len(nodes) == 0 {
			t.Fatalf("an extra AVP %x", a)
		}
		n := nodes[0]
		nodes = nodes[1:]
		if a.ID() != n.id() || byte(a.Flags()) != n.flags || !bytes.Equal(a.Data(), n.data) {
			t.Fatalf("read %x, want %+v", a, n)
		}
		if v, err := (avp.Uint32{}).Decode(a); (err == nil) != (len(n.data) == 4) || err == nil && v != number(n.data) {
			t.Fatalf("%x as Unsigned32: %d, %v", a, v, err)
		}
		if v, err := (avp.Address{}).Decode(a); err == nil && !bytes.Equal(append(digits(uint32(v.Family), 2), v.Bytes...), n.data) {
			t.Fatalf("%x as Address: %v", a, v)
		}
		if copied := avp.Append(nil, a.Field()); !bytes.Equal(copied, zeroPad(n.encode())) {
			t.Fatalf("%x was copied as %x", a, copied)
		}
		if depth < avp.MaxDepth {
			checkList(t, a.List(), depth+1)
		}
	}
	if len(nodes) != 0 {
		t.Fatalf("%d AVPs were skipped", len(nodes))
	}
	checkFault(t, failure, l, rest)
}

// checkFault wants err to blame the AVP at the start of rest, or to be nil if rest is empty.
func checkFault(t *testing.T, err error, list, rest []byte) {
	if len(rest) == 0 && err == nil {
		return
	}
	fault, ok := errors.AsType[*avp.Error](err)
	if !ok || len(rest) == 0 || fault.Result != 5014 || fault.Offset != len(list)-len(rest) {
		t.Fatalf("got %#v for the rest %x", err, rest)
	}
	header := slices.Concat(rest, make([]byte, 12))
	blamed, extra := decode(fault.Failed)
	if len(blamed) != 1 || len(extra) != 0 {
		t.Fatalf("Failed-AVP %x is not one AVP", fault.Failed)
	}
	n := blamed[0]
	if n.code != number(header[:4]) || n.flags != header[4] || n.flags >= 0x80 && n.vendor != number(header[8:12]) ||
		!bytes.Equal(n.data, make([]byte, len(n.data))) {
		t.Fatalf("Failed-AVP %x does not describe %x", fault.Failed, header[:12])
	}
}
