package bench

import (
	"bytes"
	"encoding/binary"
	"testing"
	"time"

	"github.com/diamwire/diamwire/internal/test/fixture"
	"github.com/diamwire/diamwire/wire"
)

// BenchmarkCheckAndIndex includes the copy into a pooled buffer, and its release.
func BenchmarkCheckAndIndex(b *testing.B) {
	ccr := fixture.CCR()
	b.ReportAllocs()
	for b.Loop() {
		m, err := wire.Parse(ccr)
		if err != nil {
			b.Fatal(err)
		}
		m.Release()
	}
}

// BenchmarkReadAll goes from bytes to every typed value, as a decoder that
// builds a tree does, so it includes BenchmarkCheckAndIndex's work.
func BenchmarkReadAll(b *testing.B) {
	ccr := fixture.CCR()
	b.ReportAllocs()
	for b.Loop() {
		m, err := wire.Parse(ccr)
		if err == nil {
			_, err = fixture.ReadAll(m)
		}
		if err != nil {
			b.Fatal(err)
		}
		m.Release()
	}
}

// BenchmarkBuild includes taking a pooled message, and its release.
func BenchmarkBuild(b *testing.B) {
	b.ReportAllocs()
	for b.Loop() {
		m := fixture.BuildCCR()
		if err := m.Err(); err != nil {
			b.Fatal(err)
		}
		m.Release()
	}
}

// BenchmarkPlainAppends is the limit for BenchmarkBuild: the same bytes in a
// buffer that is at hand, with constant headers, no checks and no index.
func BenchmarkPlainAppends(b *testing.B) {
	buf := make([]byte, 0, 1024)
	if got := appendCCR(buf); !bytes.Equal(got, fixture.CCR()) {
		b.Fatalf("it is not the CCR: %x", got)
	}
	b.ReportAllocs()
	for b.Loop() {
		appendCCR(buf)
	}
}

// BenchmarkBuildOverAppends has a target for x-appends of at most 3.5.
func BenchmarkBuildOverAppends(b *testing.B) {
	overAppends(b, func(times int) {
		for range times {
			fixture.BuildCCR().Release()
		}
	})
}

// overAppends runs build and plain appends turn about, so that a change in the processor's pace meets both.
func overAppends(b *testing.B, build func(times int)) {
	const turnSize = 1000
	buf := make([]byte, 0, 1024)
	var typed, plain time.Duration
	for left := b.N; left > 0; left -= turnSize {
		began := time.Now()
		build(min(left, turnSize))
		between := time.Now()
		for range min(left, turnSize) {
			appendCCR(buf)
		}
		typed, plain = typed+between.Sub(began), plain+time.Since(between)
	}
	b.ReportMetric(float64(typed)/float64(b.N), "ns/op")
	b.ReportMetric(float64(plain)/float64(b.N), "appends-ns")
	b.ReportMetric(float64(typed)/float64(plain), "x-appends")
}

// BenchmarkAnswer starts an answer to the CCR, gives it a result, and releases it.
func BenchmarkAnswer(b *testing.B) {
	req := parse(b, fixture.CCR())
	defer req.Release()
	b.ReportAllocs()
	for b.Loop() {
		ans := wire.NewAnswer(req, "ocs.r3.example", "r3.example")
		ans.SetResult(wire.Success)
		ans.Release()
	}
}

// ccrValues is a variable, so that the compiler cannot write the message beforehand.
var ccrValues = struct {
	session, host, realm, to, context, msisdn, imsi, apn, network string
	application, kind, number, time, seconds, group               uint32
	octets                                                        uint64
}{
	"cli.r0.example;1700000000;0000000001", "cli.r0.example", "r0.example", "r3.example", "32251@3gpp.org",
	"15550100123", "001010123456789", "internet", "00101", 4, 2, 1, 3900000000, 60, 100, 1 << 20,
}

//go:noinline
func appendCCR(b []byte) []byte {
	const tgpp = 10415
	var outer, inner int
	be, v := binary.BigEndian, &ccrValues
	b = be.AppendUint64(be.AppendUint32(be.AppendUint64(b[:0], 0xc0<<24|272), 4), 1<<32|1)
	b = appendText(appendText(appendText(appendText(b, 263, v.session), 264, v.host), 296, v.realm), 283, v.to)
	b = appendText(append32(b, 258, v.application), 461, v.context)
	b = append32(append32(append32(b, 416, v.kind), 415, v.number), 55, v.time)
	for kind, id := range [...]string{v.msisdn, v.imsi} {
		b, outer = openGroup(b, 443)
		b = appendText(append32(b, 450, uint32(kind)), 444, id)
		closeGroup(b, outer, 0x40)
	}
	b, outer = openGroup(append32(b, 455, 1), 456)
	b, inner = openGroup(appendHeader(b, 437, 0x40, 8), 446)
	b = append64(append64(append64(append32(b, 420, v.seconds), 421, v.octets), 412, v.octets), 414, v.octets)
	closeGroup(b, inner, 0x40)
	b = append32(b, 432, v.group)
	closeGroup(b, outer, 0x40)
	b, outer = openGroup(b, 873)
	b, inner = openGroup(be.AppendUint32(b, tgpp), 874)
	b = appendText(be.AppendUint64(appendHeader(be.AppendUint32(b, tgpp), 3, 0xc0, 16), tgpp<<32), 30, v.apn)
	b = appendPadding(append(be.AppendUint32(appendHeader(b, 18, 0xc0, 12+len(v.network)), tgpp), v.network...))
	closeGroup(b, inner, 0xc0)
	closeGroup(b, outer, 0xc0)
	be.PutUint32(b, 1<<24|uint32(len(b)))
	return b
}

func appendHeader(b []byte, code, flags uint32, length int) []byte {
	return binary.BigEndian.AppendUint64(b, uint64(code)<<32|uint64(flags)<<24|uint64(length))
}

func appendPadding(b []byte) []byte { return binary.BigEndian.AppendUint32(b, 0)[:(len(b)+3)&^3] }

func append32(b []byte, code, v uint32) []byte {
	return binary.BigEndian.AppendUint32(appendHeader(b, code, 0x40, 12), v)
}

func append64(b []byte, code uint32, v uint64) []byte {
	return binary.BigEndian.AppendUint64(appendHeader(b, code, 0x40, 16), v)
}

func appendText(b []byte, code uint32, s string) []byte {
	return appendPadding(append(appendHeader(b, code, 0x40, 8+len(s)), s...))
}

func openGroup(b []byte, code uint32) ([]byte, int) { return appendHeader(b, code, 0, 0), len(b) }

func closeGroup(b []byte, at int, flags uint32) {
	binary.BigEndian.PutUint32(b[at+4:], flags<<24|uint32(len(b)-at))
}
