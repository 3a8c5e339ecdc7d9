package route

import (
	"testing"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/wire"
)

func TestRecordAndVisited(t *testing.T) {
	req := wire.NewRequest(wire.Command{Code: 272})
	defer req.Release()
	req.Add(avp.OriginHost.With("origin"))
	req.Add(avp.Raw(avp.ID{Code: avp.RouteRecord.Code, Vendor: 10415}, 0, []byte("vendor")))
	if Visited(req, "vendor") {
		t.Error("a vendor's AVP was taken for a Route-Record")
	}
	Record(req, "first")
	req.Add(avp.ProxyInfo.With(avp.Append(nil, avp.RouteRecord.With("nested"))))
	before := string(req.AVPs())
	Record(req, "Last")
	if want := before + "\x00\x00\x01\x1a\x40\x00\x00\x0cLast"; string(req.AVPs()) != want {
		t.Errorf("the AVPs are\n%x, want\n%x", req.AVPs(), want)
	}
	for host, want := range map[string]bool{"FIRST": true, "last": true, "firs": false, "origin": false, "vendor": false, "nested": false} {
		if got := Visited(req, host); got != want {
			t.Errorf("Visited(%q) = %v", host, got)
		}
	}
}
