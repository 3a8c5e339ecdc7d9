package main

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

const (
	reportingFile = `
host     = "srv.r3.example"
realm    = "r3.example"
listen   = ["aaa://127.0.0.1:0"]
overload = { report = true, reduction = 30 }
peer     = [{ host = "dra.r1.example", overload_reports = true }]
route    = [{ realm = "r3.example", application = 4, action = "answer" }]
`
	reactingFile = `
host     = "dra.r1.example"
realm    = "r1.example"
listen   = ["aaa://127.0.0.1:0"]
overload = { react = true }
peer     = [{ host = "cli.r0.example" }, { host = "srv.r3.example", connect = %q, overload = "adjacent" }]
route    = [{ realm = "*", action = "relay", peers = ["srv.r3.example"] }]
`
)

func TestRunControlsOverload(t *testing.T) {
	run := func(file, ready string) (address string) {
		ctx, stop := context.WithCancel(context.Background())
		log, ended, args := make(logLines, 1000), make(chan struct{}), []string{"run", "-config", writeConfig(t, file)}
		t.Cleanup(func() { stop(); <-ended })
		go func() {
			execute(ctx, console{strings.NewReader(""), io.Discard, log}, args)
			close(log)
			close(ended)
		}()
		r := relayBench{t: t, lines: bufio.NewScanner(log)}
		r.awaitLog(ready)
		return r.awaitLog(`running.*(aaa://[\d.:]+)`)[1]
	}
	relay := run(fmt.Sprintf(reactingFile, run(reportingFile, "running")), "peer up.*srv.r3.example")
	client := peertest.Dial(t, transport.System{}, relay, "cli.r0.example", "r0.example")
	client.Exchange(client.CER(4))

	results := make(map[wire.Result]int)
	for range 500 {
		// The client may not receive reports, so the relay acts for it though it announces support.
		ans := client.Exchange(client.Request(rig.Gy(), avp.DestinationRealm.With("r3.example"), avp.OCSupportedFeatures.With(nil)))
		if results[ans.Result()]++; ans.Has(avp.OCOLR.ID()) {
			t.Fatal("a report reached the client")
		}
	}
	if throttled := results[wire.UnableToComply]; throttled < 145 || throttled > 155 || results[wire.Success] != 500-throttled {
		t.Errorf("results %v, want 30%% 5012 and the rest 2001", results)
	}
}
