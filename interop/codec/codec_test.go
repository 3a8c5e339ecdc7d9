// Package codec_test runs our codec and go-diameter's on the same request.
package codec_test

import (
	"bytes"
	"testing"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/dict"

	"github.com/diamwire/diamwire/internal/test/fixture"
	"github.com/diamwire/diamwire/interop/internal/godiam"
	"github.com/diamwire/diamwire/wire"
)

// The benchmarks are fair only if the rival builds and decodes the same bytes.
func TestRivalDoesTheSameWork(t *testing.T) {
	decoded, err := diam.ReadMessage(bytes.NewReader(fixture.CCR()), dict.Default)
	if err != nil {
		t.Fatal(err)
	}
	built := godiam.BuildCCR(1)
	for name, m := range map[string]*diam.Message{"built": built, "decoded": decoded} {
		if got, err := m.Serialize(); err != nil || !bytes.Equal(got, fixture.CCR()) {
			t.Errorf("%s: got %x, %v\nwant %x", name, got, err, fixture.CCR())
		}
	}
	if got, want := count(decoded.AVP), count(built.AVP); got != want {
		t.Errorf("decoded %d AVPs at all depths, want %d", got, want)
	}
}

func count(avps []*diam.AVP) int {
	n := len(avps)
	for _, a := range avps {
		if group, ok := a.Data.(*diam.GroupedAVP); ok {
			n += count(group.AVP)
		}
	}
	return n
}

func BenchmarkParse(b *testing.B) {
	b.Run("diamwire", func(b *testing.B) {
		ccr := fixture.CCR()
		for b.Loop() {
			m, err := wire.Parse(ccr)
			if err != nil {
				b.Fatal(err)
			}
			m.Release()
		}
	})
	b.Run("go-diameter", rivalDecode)
}

func BenchmarkReadAll(b *testing.B) {
	b.Run("diamwire", func(b *testing.B) {
		ccr := fixture.CCR()
		for b.Loop() {
			m, err := wire.Parse(ccr)
			if err != nil {
				b.Fatal(err)
			}
			if _, err := fixture.ReadAll(m); err != nil {
				b.Fatal(err)
			}
			m.Release()
		}
	})
	b.Run("go-diameter", rivalDecode)
}

func rivalDecode(b *testing.B) {
	ccr := fixture.CCR()
	var r bytes.Reader
	for b.Loop() {
		r.Reset(ccr)
		if _, err := diam.ReadMessage(&r, dict.Default); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkBuild(b *testing.B) {
	b.Run("diamwire", func(b *testing.B) {
		for b.Loop() {
			m := fixture.BuildCCR()
			if err := m.Err(); err != nil {
				b.Fatal(err)
			}
			m.Release()
		}
	})
	b.Run("go-diameter", func(b *testing.B) {
		buf := fixture.CCR() // reused, as its own writer's pool would be
		for b.Loop() {
			if err := godiam.BuildCCR(1).SerializeTo(buf); err != nil {
				b.Fatal(err)
			}
		}
	})
}
