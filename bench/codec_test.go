package bench

import (
	"testing"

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
