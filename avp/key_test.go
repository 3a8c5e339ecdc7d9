package avp_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"iter"
	"math"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/diamwire/diamwire/avp"
)

func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

func wantFault(t *testing.T, err error, result uint32, failed []byte) {
	t.Helper()
	fault, ok := errors.AsType[*avp.Error](err)
	if !ok {
		t.Errorf("got %v, want an *avp.Error with %d", err, result)
	} else if fault.Result != result || !bytes.Equal(fault.Failed, failed) {
		t.Errorf("got %d blaming %x, want %d blaming %x", fault.Result, []byte(fault.Failed), result, failed)
	}
}

// encode spells out an AVP of code 7 without padding.
func encode(vendor uint32, data []byte) []byte {
	if vendor == 0 {
		return append([]byte{0, 0, 0, 7, 0x40, 0, 0, byte(8 + len(data))}, data...)
	}
	return append([]byte{0, 0, 0, 7, 0xc0, 0, 0, byte(12 + len(data)), 0, 0, byte(vendor >> 8), byte(vendor)}, data...)
}

func pad(b []byte) []byte { return append(slices.Clone(b), make([]byte, -len(b)&3)...) }

type typedKey[T any] interface {
	~struct {
		Code, Vendor uint32
		Flags        avp.Flags
	}
	ID() avp.ID
	Get(avp.List) (T, error)
	Find(avp.List) (T, bool, error)
	All(avp.List) iter.Seq2[T, error]
	Decode(avp.AVP) (T, error)
}

// checkValue writes in, expects payload, and reads want back in every way.
func checkValue[K typedKey[T], In, T any](t *testing.T, with func(K, In) avp.Field, in In, payload string, want T) {
	t.Helper()
	for _, vendor := range []uint32{0, 10415} {
		key := K{Code: 7, Vendor: vendor, Flags: avp.Mandatory}
		encoded := encode(vendor, unhex(payload))
		f := with(key, in)
		dirty := bytes.Repeat([]byte{0xff}, 256)
		list := avp.Append(dirty[:0], f)
		if !bytes.Equal(list, pad(encoded)) || f.Size() != len(list) || !f.Valid() || dirty[len(list)] != 0xff {
			t.Errorf("%T %v: wrote %x (size %d, valid %t), want %x", key, in, list, f.Size(), f.Valid(), pad(encoded))
		}
		if id := (avp.ID{Code: 7, Vendor: vendor}); key.ID() != id || f.ID() != id {
			t.Errorf("%T: ids %v and %v, want %v", key, key.ID(), f.ID(), id)
		}
		check := func(got T, err error) {
			t.Helper()
			if err != nil || !cmp.Equal(got, want) {
				t.Errorf("%T %s: read %v, %v; want %v", key, payload, got, err, want)
			}
		}
		// The same code of another vendor comes first, and must be passed over.
		list = slices.Concat(pad(encode(99, []byte{0xff})), list, encoded)
		check(key.Get(list))
		check(key.Decode(encoded))
		got, ok, err := key.Find(list)
		check(got, err)
		n := 0
		for got, err := range key.All(list) {
			check(got, err)
			n++
		}
		if !ok || n != 2 {
			t.Errorf("%T: found %t, and %d of 2", key, ok, n)
		}
	}
}

func checkSame[K typedKey[T], T any](t *testing.T, with func(K, T) avp.Field, v T, payload string) {
	t.Helper()
	checkValue(t, with, v, payload, v)
}

func TestNumbers(t *testing.T) {
	checkSame(t, avp.Uint32.With, 0, "00000000")
	checkSame(t, avp.Uint32.With, 0xfffefdfc, "fffefdfc")
	checkSame(t, avp.Uint64.With, 0xfffefdfc01020304, "fffefdfc01020304")
	checkSame(t, avp.Int32.With, -2, "fffffffe")
	checkSame(t, avp.Int32.With, math.MinInt32, "80000000")
	checkSame(t, avp.Int64.With, -2, "fffffffffffffffe")
	checkSame(t, avp.Int64.With, math.MaxInt64, "7fffffffffffffff")
	checkSame(t, avp.Enum[avp.RecordType].With, avp.StopRecord, "00000004")
	checkSame(t, avp.Enum[avp.RecordType].With, -77, "ffffffb3")
	checkSame(t, avp.Float32.With, -1.5, "bfc00000")
	checkSame(t, avp.Float32.With, float32(math.Inf(1)), "7f800000")
	checkSame(t, avp.Float64.With, math.Pi, "400921fb54442d18")
}

func TestOctetsWithEveryPadding(t *testing.T) {
	for n := range 10 {
		s := "abcdefghi"[:n]
		b, payload := []byte(s), hex.EncodeToString([]byte(s))
		checkSame(t, avp.Bytes.With, b, payload)
		checkSame(t, avp.String.WithBytes, b, payload)
		checkSame(t, avp.Identity.WithBytes, b, payload)
		checkValue(t, avp.Bytes.WithString, s, payload, b)
		checkValue(t, avp.String.With, s, payload, b)
		checkValue(t, avp.Identity.With, s, payload, b)
	}
	checkSame(t, avp.Bytes.With, []byte{0xff, 0}, "ff00")
	checkValue(t, avp.String.With, "é𝄞", "c3a9 f09d849e", []byte("é𝄞"))
	checkValue(t, avp.URI.With, "aaa://h", "6161613a2f2f68", []byte("aaa://h"))
	checkValue(t, avp.FilterRule.With, "deny", "64656e79", []byte("deny"))
}

func TestTime(t *testing.T) {
	for stamp, payload := range map[string]string{
		"1968-01-20T03:14:08Z":      "80000000",
		"1970-01-01T00:00:00Z":      "83aa7e80",
		"1970-01-01T02:00:00+02:00": "83aa7e80",
		"2036-02-07T06:28:15.9Z":    "ffffffff",
		"2036-02-07T06:28:16Z":      "00000000",
		"2036-02-07T06:28:17Z":      "00000001",
		"2104-02-26T09:42:23Z":      "7fffffff",
	} {
		at, err := time.Parse(time.RFC3339, stamp)
		if err != nil {
			t.Fatal(err)
		}
		checkValue(t, avp.Time.With, at, payload, at.Truncate(time.Second))
	}
}

func TestAddress(t *testing.T) {
	for text, payload := range map[string]string{
		"192.0.2.1":        "0001 c0000201",
		"2001:db8::1":      "0002 20010db8000000000000000000000001",
		"::ffff:192.0.2.1": "0002 00000000000000000000ffffc0000201",
		"::7ff0:0:0:1":     "0002 00000000000000007ff0000000000001",
	} {
		ip, data := netip.MustParseAddr(text), unhex(payload)
		addr := avp.Addr{Family: uint16(data[1]), Bytes: data[2:]}
		checkValue(t, avp.Address.With, ip, payload, addr)
		checkSame(t, avp.Address.WithAddr, addr, payload)
		if got, ok := addr.IP(); !ok || got != ip {
			t.Errorf("IP() = %v, %t; want %v", got, ok, ip)
		}
	}
	phone := avp.Addr{Family: avp.FamilyE164, Bytes: []byte("1555")}
	checkSame(t, avp.Address.WithAddr, phone, "0008 31353535")
	if ip, ok := phone.IP(); ok {
		t.Errorf("four E.164 digits became %v", ip)
	}
}

func TestGroup(t *testing.T) {
	const member = "00000001 c0000012 000028af 010203040506"
	checkSame(t, avp.Group.With, avp.List{}, "")
	checkSame(t, avp.Group.With, unhex(member+"0000"), member+"0000")
	// RFC 6733 section 4.2: the group's length counts its last member's padding.
	checkValue(t, avp.Group.With, unhex(member), member+"0000", avp.List(unhex(member+"0000")))
}

func TestValuesWithoutEncoding(t *testing.T) {
	huge := make([]byte, 1<<24-8)
	for name, f := range map[string]avp.Field{
		"before 1968": avp.EventTimestamp.With(time.Date(1968, 1, 20, 3, 14, 7, 0, time.UTC)),
		"after 2104":  avp.EventTimestamp.With(time.Date(2104, 2, 26, 9, 42, 24, 0, time.UTC)),
		"zero time":   avp.EventTimestamp.With(time.Time{}),
		"zero IP":     avp.HostIPAddress.With(netip.Addr{}),
		"16 MiB":      avp.Class.With(huge),
	} {
		if f.Valid() {
			t.Errorf("%s is valid", name)
		}
	}
	if f := avp.Class.With(huge[1:]); !f.Valid() {
		t.Error("the longest AVP is not valid")
	}
}

// checkFaults covers an absent AVP, a broken one, and payloads that the type refuses.
func checkFaults[K typedKey[T], T any](t *testing.T, key K, least int, result uint32, payloads ...string) {
	t.Helper()
	example := encode(10415, make([]byte, least))
	_, err := key.Get(nil)
	wantFault(t, err, 5005, example)
	if _, ok, err := key.Find(nil); ok || err != nil {
		t.Errorf("%T: Find of an absent AVP = %t, %v", key, ok, err)
	}
	check := func(list avp.List, result uint32, failed []byte) {
		t.Helper()
		_, err := key.Get(list)
		wantFault(t, err, result, failed)
		_, ok, err := key.Find(list)
		wantFault(t, err, result, failed)
		n := 0
		for _, err := range key.All(list) {
			wantFault(t, err, result, failed)
			n++
		}
		if ok || n != 1 {
			t.Errorf("%T: found %t, and %d errors", key, ok, n)
		}
	}
	check(unhex("00000007 c00000ff 000028af ffffffff"), 5014, example)
	for _, payload := range payloads {
		bad := encode(10415, unhex(payload))
		check(slices.Concat(pad(bad), example), result, bad)
	}
}

func TestFaults(t *testing.T) {
	key := avp.Key{Code: 7, Vendor: 10415, Flags: avp.Mandatory}
	const four, eight = "01020304", "0102030405060708"
	checkFaults(t, avp.Uint32(key), 4, 5014, "", "010203", eight+four)
	checkFaults(t, avp.Int32(key), 4, 5014, "", eight)
	checkFaults(t, avp.Enum[int32](key), 4, 5014, "", eight)
	checkFaults(t, avp.Float32(key), 4, 5014, "", eight)
	checkFaults(t, avp.Time(key), 4, 5014, "", eight)
	checkFaults(t, avp.Uint64(key), 8, 5014, "", four, eight+"09")
	checkFaults(t, avp.Int64(key), 8, 5014, "", four)
	checkFaults(t, avp.Float64(key), 8, 5014, "", four)
	checkFaults(t, avp.Address(key), 6, 5014, "", "00", "0001 010203", "0001"+eight+eight, "0002"+four)
	checkFaults(t, avp.String(key), 0, 5004, "ff", "61c3", "c080", "eda080")
	checkFaults(t, avp.Bytes(key), 0, 0)
	checkFaults(t, avp.Identity(key), 0, 0)
	checkFaults(t, avp.Group(key), 0, 0)
}
