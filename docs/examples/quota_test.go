//go:build unix

package examples

import (
	"bufio"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/diamwire/diamwire/dict/cc"
	"github.com/diamwire/diamwire/internal/test/rig"
)

func TestQuota(t *testing.T) {
	path := filepath.Join(t.TempDir(), "quota.toml")
	write := func(validity string) {
		text := strings.NewReplacer(":3868", ":0", ":9868", ":0", "30m", validity).Replace(read(t, "quota/quota.toml"))
		rig.Must(t, os.WriteFile(path, []byte(text), 0o600))
	}
	write("30m")
	program := exec.CommandContext(t.Context(), build(t, "./quota"), "-config", path)
	log, err := program.StderrPipe()
	rig.Must(t, err)
	rig.Must(t, program.Start())
	lines := bufio.NewScanner(log)
	await := func(pattern string) []string {
		for lines.Scan() {
			if match := regexp.MustCompile(pattern).FindStringSubmatch(lines.Text()); match != nil {
				return match
			}
		}
		t.Fatalf("the log ended without %s", pattern)
		return nil
	}
	pgw := call(t, await(`running.*(aaa://[\d.:]+)`)[1], cc.Application)
	wantValidity := func(want uint32) {
		seconds, err := cc.ValidityTime.Get(pgw.ask("gyserver/ccr.json").AVPs())
		rig.Must(t, err)
		rig.Equal(t, "Validity-Time", seconds, want)
	}
	wantValidity(1800)
	for _, reload := range [][2]string{{"1m", "msg=reloaded"}, {"1ms", "refused.*line 9: quota: validity must"}} {
		write(reload[0])
		rig.Must(t, program.Process.Signal(syscall.SIGHUP))
		await(reload[1])
		wantValidity(60)
	}
	pgw.Conn.Close()
	rig.Must(t, program.Process.Signal(syscall.SIGTERM))
	await("shutting down")
	rig.Must(t, program.Wait())
}
