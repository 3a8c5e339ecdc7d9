package wire

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/diamwire/diamwire/avp"
)

var (
	testCommand = Command{Application{ID: 4}, 272}
	outer       = avp.Group{Code: 900}
	inner       = avp.Group{Code: 901, Vendor: 10415}
	leaf        = avp.Bytes{Code: 902}
)

func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

// frame puts body behind the header of a new testCommand request.
func frame(body []byte) []byte {
	b := append(unhex("00000000 c0000110 00000004 00000000 00000000"), body...)
	binary.BigEndian.PutUint32(b, 1<<24|uint32(len(b)))
	return b
}

func list(fields ...avp.Field) avp.List { return avp.Append(nil, fields...) }

func group(key avp.Group, members ...avp.Field) avp.Field { return key.With(list(members...)) }

func parse(t *testing.T, b []byte) *Message {
	t.Helper()
	m, err := Parse(b)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(m.Release)
	return m
}

func request(t *testing.T, fields ...avp.Field) *Message {
	t.Helper()
	return parse(t, frame(list(fields...)))
}

var indexedIDs = []avp.ID{
	avp.SessionID.ID(), avp.OriginHost.ID(), avp.OriginRealm.ID(), avp.DestinationHost.ID(),
	avp.DestinationRealm.ID(), avp.UserName.ID(), avp.RouteRecord.ID(), avp.ProxyInfo.ID(),
	avp.ResultCode.ID(), avp.ExperimentalResult.ID(), avp.DRMP.ID(), avp.ExplicitPath.ID(),
	avp.OCSupportedFeatures.ID(), avp.OCOLR.ID(),
}

// wantBytes checks m's bytes, and that its index agrees with a plain search.
func wantBytes(t *testing.T, m *Message, want []byte) {
	t.Helper()
	if m.Err() != nil || !bytes.Equal(m.Bytes(), want) || m.Len() != len(want) {
		t.Fatalf("error %v\n got %.200x\nwant %.200x", m.Err(), m.Bytes(), want)
	}
	for _, id := range append(indexedIDs, leaf.ID()) {
		a, _ := m.AVPs().Find(id)
		got, from := m.Find(id), m.From(id)
		if len(got) != len(a) || cap(got) != cap(a) || cap(from) != cap(a) || m.Has(id) != (a != nil) {
			t.Fatalf("the index has %x for %v, want %x", got, id, a)
		}
	}
}

func wantAVPs(t *testing.T, m *Message, fields ...avp.Field) {
	t.Helper()
	wantBytes(t, m, frame(list(fields...)))
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got error %v, want one with %q", err, text)
	}
}

func TestHeader(t *testing.T) {
	m := parse(t, unhex("01000014 d0abcdef 01000023 11223344 55667788"))
	if m.Flags() != FlagRequest|FlagProxiable|FlagRetransmitted || !m.IsRequest() || m.Code() != 0xabcdef ||
		m.Application() != 16777251 || m.HopByHop() != 0x11223344 || m.EndToEnd() != 0x55667788 {
		t.Errorf("misread %x", m.Bytes())
	}
	app := Application{ID: 16777251, Vendor: 10415}
	if !m.Is(Command{app, 0xabcdef}) || m.Is(Command{app, 1}) || m.Is(Command{Code: 0xabcdef}) {
		t.Error("Is must compare the code and the application id")
	}
	m.SetFlags(FlagError)
	m.SetHopByHop(1)
	m.SetEndToEnd(2)
	wantBytes(t, m, unhex("01000014 20abcdef 01000023 00000001 00000002"))
}

func TestParseAcceptsOddities(t *testing.T) {
	for name, b := range map[string][]byte{
		"P bit on a CER":          unhex("01000014 c0000101 00000000 00000001 00000001"),
		"P bit on a DWR":          unhex("01000014 c0000118 00000000 00000001 00000001"),
		"reserved command flags":  unhex("01000014 8f000118 00000000 00000001 00000001"),
		"AVP P flag":              frame(unhex("00000107 6000000c 61626364")),
		"padding not zero":        frame(unhex("00000107 40000009 61ffffff 00000108 40000008")),
		"Session-Id not first":    frame(list(avp.OriginHost.With("h"), avp.SessionID.With("s"))),
		"empty string and group":  frame(list(avp.SessionID.With(""), avp.ProxyInfo.With(nil))),
		"Unsigned32 of 0 bytes":   frame(unhex("0000010c 40000008")),
		"Unsigned32 of 12 bytes":  frame(unhex("0000010c 40000014 000007d1 00000000 00000000")),
		"Failed-AVP with rubbish": frame(list(avp.FailedAVP.With(unhex("00000001 40000000 ff")))),
	} {
		t.Run(name, func(t *testing.T) {
			m := parse(t, b)
			wantBytes(t, m, b)
			if m.Result() != 0 {
				t.Errorf("read the result %v", m.Result())
			}
		})
	}
}

func TestParseCopies(t *testing.T) {
	b := frame(list(avp.SessionID.With("s")))
	m := parse(t, b)
	clear(b)
	wantAVPs(t, m, avp.SessionID.With("s"))
}

func TestParseRefusesWrongSize(t *testing.T) {
	whole := frame(list(avp.SessionID.With("session")))
	long := append(slices.Clone(whole), 0, 0, 0, 0)
	for n := range len(long) + 1 {
		if n == len(whole) {
			continue
		}
		_, err := Parse(long[:n])
		fault, ok := errors.AsType[*FrameError](err)
		if !ok || !errors.Is(err, InvalidMessageLength) {
			t.Fatalf("%d bytes: %v", n, err)
		}
		ans := fault.Answer("h", "r")
		if (ans != nil) != (n >= HeaderSize) {
			t.Errorf("%d bytes: answer %v", n, ans)
		}
		ans.Release()
	}
	_, err := Parse(long)
	wantError(t, err, "length of 36 but has 40")
}

func TestIndexTellsVendorsApart(t *testing.T) {
	var fields []avp.Field
	for _, id := range indexedIDs {
		fields = append(fields, avp.Raw(avp.ID{Code: id.Code, Vendor: 10415}, 0, []byte("3GPP")))
	}
	for _, value := range []string{"first ", "second "} {
		for _, id := range indexedIDs {
			// The V bit with vendor 0 still means the IETF's AVP.
			fields = append(fields, avp.Raw(id, avp.VendorSpecific, []byte(value+id.String())))
		}
	}
	built := request(t)
	for _, f := range fields {
		built.Add(f)
	}
	for _, m := range []*Message{built, request(t, fields...)} {
		wantAVPs(t, m, fields...)
		got := bytes.Join([][]byte{m.SessionID(), m.OriginHost(), m.OriginRealm(), m.DestinationHost(), m.DestinationRealm()}, []byte(", "))
		if string(got) != "first AVP 263, first AVP 264, first AVP 296, first AVP 293, first AVP 283" {
			t.Errorf("read %s", got)
		}
	}
	if m := request(t, fields[:len(indexedIDs)]...); m.SessionID() != nil || m.DestinationRealm() != nil {
		t.Error("a vendor's AVP was taken for the IETF's")
	}
}

func TestNewAnswer(t *testing.T) {
	first, second := group(avp.ProxyInfo, avp.ProxyHost.With("a")), group(avp.ProxyInfo, avp.ProxyHost.With("b"))
	req := request(t, avp.OriginHost.With("client"), first, avp.DestinationRealm.With("r"), avp.SessionID.With("s"),
		avp.Raw(avp.ID{Code: 284, Vendor: 10415}, 0, nil), second, avp.RouteRecord.With("relay"))
	req.SetEndToEnd(7)
	for _, flags := range []Flags{0xff, FlagRequest} {
		req.SetFlags(flags)
		ans := NewAnswer(req, "h", "r")
		want := frame(list(avp.SessionID.With("s"), avp.OriginHost.With("h"), avp.OriginRealm.With("r"), first, second))
		want[4], want[19] = byte(flags&FlagProxiable), 7
		wantBytes(t, ans, want)
		ans.Release()
	}
}

func TestCloneIsIndependent(t *testing.T) {
	m := NewRequest(testCommand)
	big := leaf.With(make([]byte, 5000))
	m.Add(big)
	m.Begin(avp.ProxyInfo)
	c := m.Clone()
	defer c.Release()
	m.Add(leaf.WithString("only in the original"))
	m.Release()
	c.End()
	wantAVPs(t, c, big, group(avp.ProxyInfo))
}

func TestResult(t *testing.T) {
	m := request(t)
	for _, r := range []Result{TooBusy, Success, LoopDetected, MissingAVP} {
		m.SetResult(r)
		isError := r == TooBusy || r == LoopDetected
		if m.Result() != r || (m.Flags()&FlagError != 0) != isError || r.IsSuccess() != (r == Success) {
			t.Errorf("after %v: result %v, flags %x", r, m.Result(), m.Flags())
		}
	}
	wantAVPs(t, m, avp.ResultCode.With(5005))

	vendors := ExperimentalResult{10415, 5420}
	m.SetExperimentalResult(ExperimentalResult{2011, InvalidProxyPathStack})
	if m.Flags()&FlagError == 0 {
		t.Error("no E bit with an experimental 3501")
	}
	m.SetExperimentalResult(vendors)
	if m.Result() != MissingAVP || m.ExperimentalResult() != vendors {
		t.Errorf("with both: %v and %v", m.Result(), m.ExperimentalResult())
	}
	m.RemoveAll(avp.ResultCode.ID())
	wantAVPs(t, m, group(avp.ExperimentalResult, avp.VendorID.With(10415), avp.ExperimentalResultCode.With(5420)))
	wantError(t, m.Result(), "5420")
	wantError(t, vendors, "5420 of vendor 10415")
	wantError(t, TooBusy, "3004 DIAMETER_TOO_BUSY")
}
