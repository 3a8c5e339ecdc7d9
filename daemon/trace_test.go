package daemon

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/diamwire/diamwire/internal/test/rig"
)

func TestFailedStartLeavesTheTracesAlone(t *testing.T) {
	p := startProduct(t, "trace.file = 't.pcapng'")
	p.rewrite("")                                            // which writes what is left
	p.wantMetrics("diamwire_trace_messages_written_total 2") // the CER and CEA
	path := filepath.Join(filepath.Dir(p.path), "t.pcapng")
	before, err := os.ReadFile(path)
	rig.Must(t, err)

	text := fmt.Sprintf("host = 'b'\nrealm = 'r'\nlisten = [%q]\ntrace = { file = %q, files = 1 }", p.Node().Addresses()[0], path)
	second, err := New(writeConfig(t, text), Options{Logger: new(rig.Log).Logger()})
	rig.Must(t, err)
	if err := second.Run(t.Context()); err == nil {
		t.Fatal("it started on a port that is in use")
	}
	after, err := os.ReadFile(path)
	rig.Must(t, err)
	rig.Equal(t, "the trace's size", len(after), len(before))
}

func TestTraceFolderMustBeWritable(t *testing.T) {
	if os.Geteuid() <= 0 {
		t.Skip("a folder's mode does not bind this user")
	}
	folder := t.TempDir()
	rig.Must(t, os.Chmod(folder, 0o500))
	text := fmt.Sprintf("%strace.file = %q", productFile, filepath.Join(folder, "t.pcapng"))
	if err := checkFile(writeConfig(t, text), Options{}, false, io.Discard); err == nil || !strings.Contains(err.Error(), "line 5: trace.file: this user cannot") {
		t.Errorf("the check found %v", err)
	}
}
