package wire

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"testing"
	"testing/iotest"

	"github.com/diamwire/diamwire/avp"
)

func ofSize(size int) []byte {
	data := make([]byte, size-HeaderSize-8)
	for i := range data {
		data[i] = byte(i + size)
	}
	return frame(list(avp.SessionID.WithBytes(data)))
}

func cutAt(b []byte, n int) io.Reader {
	return io.MultiReader(bytes.NewReader(b[:n]), bytes.NewReader(b[n:]))
}

func wantMessages(t *testing.T, r *Reader, frames [][]byte, end error) {
	t.Helper()
	for i, want := range frames {
		m, err := r.Next()
		if err != nil {
			t.Fatalf("message %d: %v", i, err)
		}
		defer m.Release()
		defer wantBytes(t, m, want) // last, so that later reads had their chance to damage it
	}
	if m, err := r.Next(); m != nil || !errors.Is(err, end) {
		t.Fatalf("the stream ended with %v, want %v", err, end)
	}
}

func TestReaderCutAtEveryByte(t *testing.T) {
	frames := [][]byte{ofSize(60), frame(nil), ofSize(firstReadSize + 4), ofSize(28)}
	stream := slices.Concat(frames...)
	for n := range len(stream) + 1 {
		wantMessages(t, NewReader(cutAt(stream, n), MaxSize), frames, io.EOF)

		whole, rest := 0, n
		for ; whole < len(frames) && rest >= len(frames[whole]); whole++ {
			rest -= len(frames[whole])
		}
		end := io.ErrUnexpectedEOF
		if rest == 0 {
			end = io.EOF
		}
		wantMessages(t, NewReader(bytes.NewReader(stream[:n]), MaxSize), frames[:whole], end)
	}
}

func TestReaderSizes(t *testing.T) {
	var frames [][]byte
	for _, size := range []int{firstReadSize, 384, 512, batchReadSize, 1 << 20} {
		frames = append(frames, ofSize(size-4), ofSize(size), frame(nil), ofSize(size+4))
	}
	for _, wrap := range []func(io.Reader) io.Reader{func(r io.Reader) io.Reader { return r }, iotest.HalfReader, iotest.DataErrReader} {
		wantMessages(t, NewReader(wrap(bytes.NewReader(slices.Concat(frames...))), MaxSize), frames, io.EOF)
	}
	wantMessages(t, NewReader(iotest.OneByteReader(bytes.NewReader(slices.Concat(frames[:12]...))), MaxSize), frames[:12], io.EOF)
}

type countingReader struct {
	io.Reader
	reads int
}

func (c *countingReader) Read(b []byte) (int, error) {
	c.reads++
	return c.Reader.Read(b)
}

func TestReaderBatches(t *testing.T) {
	one := ofSize(100)
	src := &countingReader{Reader: bytes.NewReader(bytes.Repeat(one, 1000))}
	r := NewReader(src, MaxSize)
	for i := range 1000 {
		if err := r.Wait(); err != nil || r.Buffered()[0] != 1 {
			t.Fatalf("message %d: %v", i, err)
		}
		ready, before := r.Ready(), src.reads
		m, err := r.Next()
		if err != nil || ready != (src.reads == before) {
			t.Fatalf("message %d: %v; ready %t, then %d reads", i, err, ready, src.reads-before)
		}
		wantBytes(t, m, one)
		m.Release()
	}
	if src.reads != 3 { // 4 KiB, 64 KiB, and the rest
		t.Errorf("%d reads, want 3", src.reads)
	}
	if err := r.Wait(); !errors.Is(err, io.EOF) {
		t.Errorf("Wait at the end: %v", err)
	}
}

func TestWaitMovesNothingThatIsBuffered(t *testing.T) {
	r := NewReader(bytes.NewReader(bytes.Repeat(frame(nil), 3)), MaxSize)
	m, _ := r.Next()
	m.Release()
	before := &r.Buffered()[0]
	if err := r.Wait(); err != nil || &r.Buffered()[0] != before {
		t.Errorf("Wait moved the batch, error %v", err)
	}
}

func TestReaderLimit(t *testing.T) {
	for _, limit := range []int{64, 64 << 10, 1 << 20} {
		// Only the header of the long one arrives: the refusal must not wait for more.
		frames := [][]byte{ofSize(limit - 4), ofSize(limit)}
		stream := slices.Concat(frames[0], frames[1], ofSize(limit + 4)[:HeaderSize])
		r := NewReader(io.MultiReader(bytes.NewReader(stream), silence{t}), HeaderSize)
		r.SetLimit(limit)
		wantMessages(t, r, frames, InvalidMessageLength)
		_, err := r.Next()
		if fault, ok := errors.AsType[*FrameError](err); !ok || fault.Limit != limit || fault.Length != limit+4 {
			t.Errorf("limit %d: %#v", limit, err)
		}
		wantError(t, err, "size limit")
	}
}

// silence is a peer that sends nothing more, so that a read would block.
type silence struct{ t *testing.T }

func (s silence) Read([]byte) (int, error) {
	s.t.Error("the reader waits for bytes that may never come")
	return 0, io.EOF
}

func TestBrokenFrame(t *testing.T) {
	for _, tt := range []struct {
		word   string
		result Result
		text   string
	}{
		{"01000000", InvalidMessageLength, "length 0 is below 20"},
		{"01000010", InvalidMessageLength, "length 16 is below 20"},
		{"01000015", InvalidMessageLength, "not a multiple of 4"},
		{"01000016", InvalidMessageLength, "not a multiple of 4"},
		{"00000014", UnsupportedVersion, "version 0"},
		{"02000015", UnsupportedVersion, "version 2"},
	} {
		header := unhex(tt.word + "d0000110 00000004 00000005 00000006")
		_, parsed := Parse(header)
		_, read := NewReader(io.MultiReader(bytes.NewReader(header), silence{t}), MaxSize).Next()
		for _, err := range []error{parsed, read} {
			wantError(t, err, tt.text)
			fault, ok := errors.AsType[*FrameError](err)
			if !ok || !errors.Is(err, tt.result) {
				t.Fatalf("%s: %v, want %v", tt.word, err, tt.result)
			}
			ans := fault.Answer("h", "r")
			ans.Begin(outer) // it is an ordinary message
			ans.End()
			want := frame(list(avp.OriginHost.With("h"), avp.OriginRealm.With("r"), avp.ResultCode.With(uint32(tt.result)), group(outer)))
			want[4], want[15], want[19] = byte(FlagProxiable), 5, 6
			wantBytes(t, ans, want)
			ans.Release()
		}
	}
}

func TestBrokenFrameWithoutAnswer(t *testing.T) {
	for name, src := range map[string]io.Reader{
		"an answer":            bytes.NewReader(unhex("01000015 40000110 00000004 00000005 00000006")),
		"cut before its ids":   bytes.NewReader(unhex("01000015 c0000110 00000004")),
		"8 bytes that state 8": io.MultiReader(bytes.NewReader(unhex("01000008 c0000110")), silence{t}),
	} {
		_, err := NewReader(src, MaxSize).Next()
		if fault, ok := errors.AsType[*FrameError](err); !ok || fault.Answer("h", "r") != nil {
			t.Errorf("%s: want a frame error without an answer, got %v", name, err)
		}
	}
}

func TestBrokenAVPLeavesTheStreamUsable(t *testing.T) {
	session, proxy := avp.SessionID.With("s"), group(avp.ProxyInfo, avp.ProxyHost.With("p"))
	for broken, failed := range map[string]string{
		"00000007 40000000":          "00000007 40000008",
		"00000007 40000001":          "00000007 40000008",
		"00000007 c0000008 000028af": "00000007 c000000c 000028af",
		"00000007 c0000008":          "00000007 c000000c 00000000",
		"00000102 4000000d 00000004": "00000102 4000000c 00000000",
		"00000007":                   "00000007 00000008",
		"0000011c 400000ff":          "0000011c 40000008",
	} {
		b := frame(append(list(session, proxy), unhex(broken)...))
		r := NewReader(bytes.NewReader(slices.Concat(b, ofSize(40))), MaxSize)
		m, err := r.Next()
		if err != nil {
			t.Fatal(err)
		}
		_, parsed := Parse(b)
		for _, err := range []error{m.Err(), parsed} {
			if fault, ok := errors.AsType[*avp.Error](err); !ok || fault.Result != 5014 || !bytes.Equal(fault.Failed, unhex(failed)) {
				t.Errorf("%s: %#v, want 5014 with %s", broken, err, failed)
			}
		}
		ans := NewAnswer(m, "h", "r")
		m.Release()
		ans.SetFlags(FlagRequest | FlagProxiable)
		wantAVPs(t, ans, session, avp.OriginHost.With("h"), avp.OriginRealm.With("r"), proxy)
		ans.Release()
		wantMessages(t, r, [][]byte{ofSize(40)}, io.EOF)
	}
}

func TestReaderAfterTimeout(t *testing.T) {
	// A buffered message is resumed.
	small := ofSize(100)
	for n := 1; n < len(small); n++ {
		r := NewReader(iotest.TimeoutReader(cutAt(small, n)), MaxSize)
		wantMessages(t, r, nil, iotest.ErrTimeout)
		wantMessages(t, r, [][]byte{small}, io.EOF)
	}
	// A large one is lost, and its rest must not be taken for messages.
	large := frame(list(leaf.With(bytes.Repeat(small, 100))))
	r := NewReader(iotest.TimeoutReader(cutAt(large, HeaderSize+8)), MaxSize)
	wantMessages(t, r, nil, iotest.ErrTimeout)
	wantMessages(t, r, nil, iotest.ErrTimeout)
}
