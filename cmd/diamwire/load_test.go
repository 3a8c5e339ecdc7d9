package main

import (
	"context"
	"encoding/hex"
	"encoding/json"
	"io/fs"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/fstest"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/fixture"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/wire"
)

func TestLoadSendsFreshIDs(t *testing.T) {
	rig.CheckBuffers(t)
	ccr := fixture.BuildCCR()
	defer ccr.Release()
	cca := wire.NewAnswer(ccr, "ocs.example.net", "example.net")
	defer cca.Release()
	var (
		mu       sync.Mutex
		sessions = make(map[string]bool)
		ids      = make(map[uint32]bool)
	)
	ocs := startOCS(t, func(_ context.Context, req, _ *wire.Message) error {
		mu.Lock()
		defer mu.Unlock()
		sessions[string(req.SessionID())], ids[req.EndToEnd()] = true, true
		if len(ids)%4 == 0 {
			return wire.ExperimentalResult{Vendor: 10415, Code: 5001}
		}
		return nil
	})
	ccr.RemoveAll(avp.DestinationRealm.ID())
	capture := hex.EncodeToString(cca.Bytes()) + "\n" + hex.EncodeToString(ccr.Bytes())
	for _, flags := range []string{"-window 8 " + ccrFile, "-rate 5000 -"} {
		status, stdout, stderr := feed(t.Context(), capture, append([]string{"load", "-json", "-count", "200", "-connect", ocs.Address()}, strings.Fields(flags)...)...)
		var s summary
		if err := json.Unmarshal([]byte(stdout), &s); err != nil || status != 3 || stderr != "diamwire load: not a success: 50 of 200 answers\n" {
			t.Fatalf("%s: status %d, %v:\n%s%s", flags, status, err, stdout, stderr)
		}
		want := []resultCount{{2001, 0, "DIAMETER_SUCCESS", 150}, {5001, 10415, "DIAMETER_ERROR_USER_UNKNOWN", 50}}
		if s.Sent != 200 || s.Rate <= 0 || s.Latency.P50 <= 0 || s.Latency.P50 > s.Latency.Max || !slices.Equal(s.Results, want) {
			t.Errorf("%s: %s", flags, stdout)
		}
		mu.Lock()
		if len(sessions) != 200 || len(ids) != 200 {
			t.Errorf("%s: %d sessions and %d End-to-End ids", flags, len(sessions), len(ids))
		}
		clear(sessions)
		clear(ids)
		mu.Unlock()
	}
}

// terminal interrupts the command when it is first written to.
type terminal struct {
	strings.Builder
	interrupt func()
}

func (*terminal) Stat() (fs.FileInfo, error) {
	return fstest.MapFS{"tty": {Mode: fs.ModeDevice | fs.ModeCharDevice}}.Stat("tty")
}

func (t *terminal) Write(b []byte) (int, error) {
	t.interrupt()
	return t.Builder.Write(b)
}

func TestLoadShowsProgressAndSumsUpAfterAnInterrupt(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	screen, out := &terminal{interrupt: interrupt}, new(strings.Builder)
	args := []string{"load", "-rate", "100", "-duration", "1m", "-connect", startOCS(t, answering(nil)).Address(), ccrFile}
	if status := execute(ctx, console{strings.NewReader(""), out, screen}, args); status != 0 {
		t.Errorf("status %d", status)
	}
	if !regexp.MustCompile(`^(\r\x1b\[K\d+s  sent \d+ [^\n]* failed 0)+\r\x1b\[K$`).MatchString(screen.String()) {
		t.Errorf("the progress line is %q", screen.String())
	}
	if !regexp.MustCompile(`^requests  \d{1,3} sent.*\nrate .*\nlatency   p50 .* ms\nresult    2001 DIAMETER_SUCCESS: \d+\n$`).MatchString(out.String()) {
		t.Errorf("the summary is:\n%s", out)
	}
}

func TestLoadStopsWhenTheLinkIsLost(t *testing.T) {
	listener, out, status := listenOnLoopback(t), new(strings.Builder), make(chan int)
	go func() {
		status <- execute(t.Context(), console{strings.NewReader(""), out, out}, []string{"load", "-window", "1", "-peer", "ocs", "-connect", listener.Addr().String(), ccrFile})
	}()
	server := peertest.Accept(t, listener, "ocs", "example.net")
	server.Send(server.CEA(server.Expect(wire.CodeCapabilitiesExchange), 4))
	server.Send(server.Answer(server.Expect(rig.Gy().Code), wire.Success))
	server.Expect(rig.Gy().Code)
	server.Conn.Close()
	if got := <-status; got != 1 || !strings.Contains(out.String(), "2 sent, 1 answered, 0 timed out, 1 failed") || !strings.Contains(out.String(), "stopped early") {
		t.Errorf("status %d:\n%s", got, out)
	}
}

func TestLoadFlags(t *testing.T) {
	for _, flags := range []string{"-rate -1", "-rate NaN", "-rate Inf", "-window -1", "-window 2000000", "-duration -1s"} {
		status, _, stderr := invoke(t, append([]string{"load", "-connect", "127.0.0.1:0"}, strings.Fields(flags)...)...)
		if status != 2 || !strings.Contains(stderr, strings.Fields(flags)[0]+" must be") {
			t.Errorf("%s: status %d:\n%s", flags, status, stderr)
		}
	}
}
