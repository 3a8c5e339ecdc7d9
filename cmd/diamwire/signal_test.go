//go:build unix

package main

import (
	"io"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/rig"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/wire"
)

func TestSIGTERMLetsRequestsFinish(t *testing.T) {
	binary := filepath.Join(t.TempDir(), "diamwire")
	if out, err := exec.Command("go", "build", "-buildvcs=false", "-o", binary, ".").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	var process *exec.Cmd
	r := startRelay(t, func(args ...string) io.Reader {
		process = exec.CommandContext(t.Context(), binary, args...)
		log, err := process.StderrPipe()
		if err == nil {
			err = process.Start()
		}
		if err != nil {
			t.Fatal(err)
		}
		return log
	})
	r.client.Send(r.client.Request(rig.Gy(), avp.DestinationRealm.With("r3.example")))
	inFlight := r.server.Expect(rig.Gy().Code)

	if err := process.Process.Signal(syscall.SIGTERM); err != nil {
		t.Fatal(err)
	}
	r.awaitLog("shutting down")
	r.server.Send(r.server.Answer(inFlight, wire.Success))
	if ans := r.client.Expect(rig.Gy().Code); ans.Result() != wire.Success {
		t.Errorf("the request in flight got %d", ans.Result())
	}
	for _, p := range []*peertest.Peer{r.client, r.server} {
		dpr := p.Expect(wire.CodeDisconnectPeer)
		if cause, err := avp.DisconnectCause.Get(dpr.AVPs()); err != nil || cause != avp.Rebooting {
			t.Errorf("Disconnect-Cause is %d, %v", cause, err)
		}
		p.Send(p.Answer(dpr, wire.Success))
		p.ExpectClose()
	}
	if err := process.Wait(); err != nil {
		t.Errorf("the process ended with: %v", err)
	}
}
