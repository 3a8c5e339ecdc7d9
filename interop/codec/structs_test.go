package codec_test

import (
	"bytes"
	"testing"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/dict"

	"github.com/diamwire/diamwire/internal/test/fixture"
	"github.com/diamwire/diamwire/wire"
)

// rivalRequest is fixture.Request with go-diameter's names for two AVPs.
type rivalRequest struct {
	SessionID        string    `avp:"Session-Id"`
	OriginHost       string    `avp:"Origin-Host"`
	OriginRealm      string    `avp:"Origin-Realm"`
	DestinationRealm string    `avp:"Destination-Realm"`
	Application      uint32    `avp:"Auth-Application-Id"`
	Context          string    `avp:"Service-Context-Id"`
	Type             int32     `avp:"CC-Request-Type"`
	Number           uint32    `avp:"CC-Request-Number"`
	Time             time.Time `avp:"Event-Timestamp"`
	Subscriptions    []struct {
		Type int32  `avp:"Subscription-Id-Type"`
		Data string `avp:"Subscription-Id-Data"`
	} `avp:"Subscription-Id"`
	Multiple    int32             `avp:"Multiple-Services-Indicator,omitempty"`
	Services    []fixture.Service `avp:"Multiple-Services-Credit-Control"`
	Information *struct {
		PS struct {
			PDPType int32  `avp:"TGPP-PDP-Type"`
			APN     string `avp:"Called-Station-Id"`
			Network string `avp:"TGPP-SGSN-MCC-MNC"`
		} `avp:"PS-Information"`
	} `avp:"Service-Information"`
}

func (v *rivalRequest) read(tb testing.TB, r *bytes.Reader) {
	m, err := diam.ReadMessage(r, dict.Default)
	if err == nil {
		err = m.Unmarshal(v)
	}
	if err != nil {
		tb.Fatal(err)
	}
}

func (v *rivalRequest) write(tb testing.TB, buf []byte) {
	m := diam.NewMessage(diam.CreditControl, diam.RequestFlag|diam.ProxiableFlag, diam.CHARGING_CONTROL_APP_ID, 1, 1, dict.Default)
	err := m.Marshal(v)
	if err == nil {
		err = m.SerializeTo(buf)
	}
	if err != nil {
		tb.Fatal(err)
	}
}

// Each stack reads the CCR into its struct, and writes one with the same values.
func TestStructsDoTheSameWork(t *testing.T) {
	var rival rivalRequest
	rival.read(t, bytes.NewReader(fixture.CCR()))
	written := make([]byte, len(fixture.CCR()))
	rival.write(t, written)
	var ours fixture.Request
	if err := ours.Decode(written[wire.HeaderSize:]); err != nil {
		t.Fatal(err)
	}
	if got := ours.Build().Bytes(); !bytes.Equal(got, fixture.CCR()) {
		t.Errorf("got %x\nwant %x", got, fixture.CCR())
	}
}

// BenchmarkUnmarshal goes from bytes to a struct that is reused.
func BenchmarkUnmarshal(b *testing.B) {
	ccr := fixture.CCR()
	b.Run("diamwire", func(b *testing.B) {
		var v fixture.Request
		for b.Loop() {
			m, err := wire.Parse(ccr)
			if err == nil {
				err = v.Decode(m.AVPs())
			}
			if err != nil {
				b.Fatal(err)
			}
			m.Release()
		}
	})
	b.Run("go-diameter", func(b *testing.B) {
		var v rivalRequest
		var r bytes.Reader
		for b.Loop() {
			r.Reset(ccr)
			v.read(b, &r)
		}
	})
}

// BenchmarkMarshal goes from a struct to bytes.
func BenchmarkMarshal(b *testing.B) {
	b.Run("diamwire", func(b *testing.B) {
		var v fixture.Request
		if err := v.Decode(fixture.CCR()[wire.HeaderSize:]); err != nil {
			b.Fatal(err)
		}
		for b.Loop() {
			v.Build().Release()
		}
	})
	b.Run("go-diameter", func(b *testing.B) {
		var v rivalRequest
		buf := fixture.CCR()
		v.read(b, bytes.NewReader(buf))
		for b.Loop() {
			v.write(b, buf)
		}
	})
}
