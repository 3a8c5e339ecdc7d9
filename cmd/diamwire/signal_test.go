//go:build unix

package main

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/wire"
)

func startRelayProcess(t *testing.T) (*relayBench, *exec.Cmd) {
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
		t.Cleanup(func() { _ = process.Wait() }) // the test's context has killed it
		return log
	})
	return r, process
}

func TestSIGTERMLetsRequestsFinish(t *testing.T) {
	r, process := startRelayProcess(t)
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

func TestSIGHUPReloads(t *testing.T) {
	r, process := startRelayProcess(t)
	r.client.Send(r.client.Request(rig.Gy(), avp.DestinationRealm.With("r3.example")))
	inFlight := r.server.Expect(rig.Gy().Code)

	path := process.Args[len(process.Args)-1]
	text, err := os.ReadFile(path)
	if err == nil {
		err = os.WriteFile(path, append(text, "[[route]]\nrealm = 'here'\naction = 'answer'\n"...), 0o600)
	}
	if err := errors.Join(err, process.Process.Signal(syscall.SIGHUP)); err != nil {
		t.Fatal(err)
	}
	r.awaitLog("reloaded.*routes=2")
	r.server.Send(r.server.Answer(inFlight, wire.Success))
	if ans := r.client.Expect(rig.Gy().Code); ans.Result() != wire.Success {
		t.Errorf("the request in flight got %d", ans.Result())
	}
	if ans := r.client.Exchange(r.client.Request(rig.Gy(), avp.DestinationRealm.With("here"))); ans.Result() != wire.Success {
		t.Errorf("the new route gave %d", ans.Result())
	}
	response, err := http.Get(r.awaitLog(`url=(\S+)`)[1] + "/metrics")
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if metrics, _ := io.ReadAll(response.Body); !bytes.Contains(metrics, []byte(`diamwire_peer_state{peer="srv.r3.example",state="up"} 1`)) {
		t.Errorf("the metrics are:\n%s", metrics)
	}
}
