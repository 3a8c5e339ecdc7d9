package wire

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/diamwire/diamwire/avp"
)

// encodeSimply follows RFC 6733 section 4.1, and shares no code with avp.Field.
func encodeSimply(k avp.Key, payload []byte) []byte {
	b := append(binary.BigEndian.AppendUint32(nil, k.Code), byte(k.Flags), 0, 0, 0)
	if k.Vendor != 0 || b[4]&0x80 != 0 {
		b[4] |= 0x80
		b = binary.BigEndian.AppendUint32(b, k.Vendor)
	}
	b = append(b, payload...)
	b[5], b[6], b[7] = byte(len(b)>>16), byte(len(b)>>8), byte(len(b))
	return padSimply(b)
}

func padSimply(b []byte) []byte { return append(slices.Clone(b), make([]byte, -len(b)&3)...) }

// A sample is a field, and the payload that it must write.
type sample struct {
	field   avp.Field
	payload []byte
}

func randomKey(r *rand.Rand) avp.Key {
	return avp.Key{
		Code:   []uint32{0, 263, 268, 282, math.MaxUint32, r.Uint32()}[r.IntN(6)],
		Vendor: []uint32{0, 0, 10415, r.Uint32()}[r.IntN(4)],
		Flags:  avp.Flags(r.Uint32()),
	}
}

func randomBytes(r *rand.Rand, size int) []byte {
	b := make([]byte, size)
	for i := range b {
		b[i] = []byte{0, 0xff, byte(r.Uint32())}[r.IntN(3)]
	}
	return b
}

// samples returns a random value for each way to make a field.
func samples(r *rand.Rand, k avp.Key) []sample {
	be := binary.BigEndian
	four, eight, sixteen := randomBytes(r, 4), randomBytes(r, 8), randomBytes(r, 16)
	data := randomBytes(r, r.IntN([]int{1, 10, 70, 1200}[r.IntN(4)]))
	if len(data) == 0 && r.IntN(2) == 0 {
		data = nil
	}
	u32, u64, text := be.Uint32(four), be.Uint64(eight), string(data)
	era := time.Date(1900, 1, 1, 0, 0, 0, 0, time.UTC)
	if four[0] < 0x80 {
		era = time.Date(2036, 2, 7, 6, 28, 16, 0, time.UTC)
	}
	return []sample{
		{avp.Uint32(k).With(u32), four},
		{avp.Int32(k).With(int32(u32)), four},
		{avp.Enum[avp.Priority](k).With(avp.Priority(u32)), four},
		{avp.Float32(k).With(math.Float32frombits(u32)), four},
		{avp.Time(k).With(era.Add(time.Duration(u32) * time.Second)), four},
		{avp.Uint64(k).With(u64), eight},
		{avp.Int64(k).With(int64(u64)), eight},
		{avp.Float64(k).With(math.Float64frombits(u64)), eight},
		{avp.Bytes(k).With(data), data},
		{avp.Bytes(k).WithString(text), data},
		{avp.String(k).With(text), data},
		{avp.String(k).WithBytes(data), data},
		{avp.Identity(k).With(text), data},
		{avp.Identity(k).WithBytes(data), data},
		{avp.Raw(k.ID(), k.Flags, data), data},
		{avp.Group(k).With(data), padSimply(data)},
		{avp.Address(k).With(netip.AddrFrom4([4]byte(four))), slices.Concat([]byte{0, 1}, four)},
		{avp.Address(k).With(netip.AddrFrom16([16]byte(sixteen))), slices.Concat([]byte{0, 2}, sixteen)},
		{avp.Address(k).WithAddr(avp.Addr{Family: be.Uint16(four), Bytes: data}), slices.Concat(four[:2], data)},
	}
}

func dirt(size int) []byte { return bytes.Repeat([]byte{0xa5}, size) }

func TestFieldsEncodeLikeASimpleEncoder(t *testing.T) {
	r := rand.New(rand.NewPCG(6733, 4))
	for range 300 {
		k := randomKey(r)
		for i, s := range samples(r, k) {
			f, want := s.field, encodeSimply(k, s.payload)
			if f.ID() != k.ID() || f.Size() != len(want) || !f.Valid() {
				t.Fatalf("sample %d of %+v: %v, size %d, valid %t", i, k, f.ID(), f.Size(), f.Valid())
			}
			room := dirt(len(want) + 24)
			if n := f.Put(room); n != len(want) || !bytes.Equal(room, slices.Concat(want, dirt(24))) {
				t.Fatalf("sample %d: Put wrote %d of %x, want %x", i, n, room, want)
			}
			if got := avp.Append(dirt(len(want))[:0], f); !bytes.Equal(got, want) {
				t.Fatalf("sample %d: Append wrote %x, want %x", i, got, want)
			}
			checkInMessage(t, r, k, f, want)
		}
	}
}

// checkInMessage writes f in each way that a message can, with any amount of room left.
func checkInMessage(t *testing.T, r *rand.Rand, k avp.Key, f avp.Field, want []byte) {
	t.Helper()
	old, last := encodeSimply(k, randomBytes(r, r.IntN(40))), encodeSimply(avp.Key(avp.OriginHost), []byte("h"))
	for name, c := range map[string]struct {
		write func(*Message)
		want  [][]byte
	}{
		"Add":     {func(m *Message) { m.Add(f) }, [][]byte{old, last, want}},
		"Begin":   {func(m *Message) { m.Begin(avp.Group(k)); m.Add(f); m.End() }, [][]byte{old, last, encodeSimply(k, want)}},
		"Set":     {func(m *Message) { m.Set(f) }, [][]byte{want, last}},
		"Insert":  {func(m *Message) { m.Insert(at(m, 1), f) }, [][]byte{old, want, last}},
		"Replace": {func(m *Message) { m.Replace(at(m, 1), f) }, [][]byte{old, want}},
	} {
		m, err := Parse(frame(slices.Concat(old, last)))
		if err != nil {
			t.Fatal(err)
		}
		pooled, limit := m.buf, len(m.buf)+r.IntN(len(want)+40)
		room := slices.Concat(m.buf, dirt(limit-len(m.buf)+32))
		m.buf = room[:len(pooled):limit]
		c.write(m)
		if expected := frame(slices.Concat(c.want...)); m.Err() != nil || !bytes.Equal(m.Bytes(), expected) {
			t.Fatalf("%s wrote %x, %v; want %x", name, m.Bytes(), m.Err(), expected)
		}
		if !bytes.Equal(room[limit:], dirt(32)) {
			t.Fatalf("%s wrote past the buffer's capacity: %x", name, room[limit:])
		}
		var scanned Message
		if scanned.scan(m.buf); scanned.index != m.index {
			t.Fatalf("%s left the index %v, want %v", name, m.index, scanned.index)
		}
		// Only the pool's own buffer may go back to it.
		holder := m
		for holder.outgrown != nil {
			holder = holder.outgrown
		}
		holder.buf = pooled
		m.Release()
	}
}

func TestFieldKeepsItsPayloadAlive(t *testing.T) {
	r, k := rand.New(rand.NewPCG(6733, 5)), avp.Key{Code: 1}
	var fields []avp.Field
	var want []byte
	for range 50 {
		for _, s := range samples(r, k) {
			fields, want = append(fields, s.field), append(want, encodeSimply(k, s.payload)...)
		}
	}
	runtime.GC()
	for range 200 {
		samples(r, k) // takes the place of whatever was freed
	}
	if !bytes.Equal(avp.Append(nil, fields...), want) {
		t.Error("a collection changed the fields")
	}
}

func TestZeroField(t *testing.T) {
	m := request(t, avp.Field{})
	wantBytes(t, m, frame(encodeSimply(avp.Key{}, nil)))
	if reflect.TypeFor[avp.Field]().Comparable() {
		t.Error("== on fields would compare where their payloads lie")
	}
}
