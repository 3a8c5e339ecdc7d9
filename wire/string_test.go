package wire_test

import (
	"fmt"
	"testing"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/wire"
)

func TestPrintingShowsOnlyTheHeader(t *testing.T) {
	req := wire.NewRequest(wire.Command{Application: wire.Application{ID: 4}, Code: 272})
	defer req.Release()
	req.SetEndToEnd(0x2a)
	req.Add(avp.UserName.With("name"))
	ans := wire.NewAnswer(req, "host", "home")
	defer ans.Release()
	const want = "request 272 of application 4, end-to-end 0x0000002a, 32 bytes; " +
		"answer 272 of application 4, end-to-end 0x0000002a, 44 bytes"
	if got := fmt.Sprintf("%v; %v", req, ans); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
