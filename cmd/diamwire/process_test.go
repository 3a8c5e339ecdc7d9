//go:build unix

package main

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

// The process has 128 descriptors, and a log whose reader has gone.
func TestProcessOutlivesItsLogAndIdleConnections(t *testing.T) {
	binary := filepath.Join(t.TempDir(), "diamwire")
	if out, err := exec.Command("go", "build", "-buildvcs=false", "-o", binary, ".").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	path := writeConfig(t, `host = "dra.r1"
realm  = "r1"
listen = ["aaa://127.0.0.1:0"]
admin  = "127.0.0.1:0"
limits = { handshake_time = "5m" }
peer   = [{ host = "*" }]
route  = [{ realm = "r1", action = "answer" }]`)
	process := exec.CommandContext(t.Context(), "sh", "-c", `ulimit -n 128 && exec "$0" run -config "$1"`, binary, path)
	log, err := process.StderrPipe()
	rig.Must(t, err)
	rig.Must(t, process.Start())
	t.Cleanup(func() { _ = process.Wait() }) // the test's context has killed it
	r := relayBench{t: t, lines: bufio.NewScanner(log)}
	admin, address := r.awaitLog(`url=http://(\S+)`)[1], r.awaitLog(`running.*aaa://([\d.:]+)`)[1]
	rig.Must(t, log.Close())

	for _, port := range []string{admin, address} {
		for range 200 {
			conn, err := net.Dial("tcp", port)
			rig.Must(t, err)
			t.Cleanup(func() { conn.Close() })
		}
	}
	results := make(map[wire.Result]int)
	for i := range 150 {
		p := peertest.Dial(t, transport.System{}, "aaa://"+address, fmt.Sprint("c", i), "r0")
		results[p.Exchange(p.CER(4)).Result()]++
	}
	rig.Equal(t, "CEAs", fmt.Sprint(results), fmt.Sprint(map[wire.Result]int{wire.Success: 96, wire.TooBusy: 54}))

	response, err := (&http.Client{Timeout: time.Minute}).Get("http://" + admin + "/metrics")
	rig.Must(t, err)
	defer response.Body.Close()
	metrics, _ := io.ReadAll(response.Body)
	if _, count, _ := strings.Cut(string(metrics), "\ndiamwire_log_lines_dropped_total "); count == "" || count[0] == '0' {
		t.Errorf("no dropped lines are counted:\n%s", metrics)
	}
}
