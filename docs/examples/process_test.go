package examples

import (
	"bufio"
	"bytes"
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"
)

const (
	root    = "../.."
	anyPort = "aaa://127.0.0.1:0"
)

// goTool runs the go command in dir, with released buffers poisoned.
func goTool(t *testing.T, dir, verb string, args ...string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "go", append([]string{verb, "-tags", "diamwire_poison"}, args...)...)
	cmd.Dir = dir
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v: %v\n%s", cmd, err, out)
	}
}

// build compiles a package or a file, and returns the program.
func build(t *testing.T, source string) string {
	t.Helper()
	if runtime.GOOS == "windows" {
		t.Skip("a process cannot be sent an interrupt here")
	}
	program := filepath.Join(t.TempDir(), "program")
	goTool(t, ".", "build", "-buildvcs=false", "-o", program, source)
	return program
}

// A process is a running program. One that hangs is killed, which ends its output.
type process struct {
	t      *testing.T
	cmd    *exec.Cmd
	stdout *bufio.Scanner
	stderr bytes.Buffer
	lines  []string
}

func start(t *testing.T, program string, args ...string) *process {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	p := &process{t: t, cmd: exec.CommandContext(ctx, program, args...)}
	p.cmd.Stderr = &p.stderr
	stdout, err := p.cmd.StdoutPipe()
	if err == nil {
		err = p.cmd.Start()
	}
	t.Cleanup(func() {
		cancel()
		_ = p.cmd.Wait() // the test has judged the exit already, or has failed
		if t.Failed() {
			t.Logf("%q printed %q, and logged:\n%s", args, p.lines, &p.stderr)
		}
	})
	if err != nil {
		t.Fatal(err)
	}
	p.stdout = bufio.NewScanner(stdout)
	return p
}

// await returns the rest of the first line with this prefix, past or to come.
func (p *process) await(prefix string) string {
	p.t.Helper()
	for i := 0; i < len(p.lines) || p.readLine(); i++ {
		if rest, ok := strings.CutPrefix(p.lines[i], prefix); ok {
			return rest
		}
	}
	p.t.Fatalf("no line begins with %q", prefix)
	return ""
}

func (p *process) readLine() bool {
	ok := p.stdout.Scan()
	if ok {
		p.lines = append(p.lines, p.stdout.Text())
	}
	return ok
}

func (p *process) address() string {
	p.t.Helper()
	return p.await("listening on ")
}

// succeeds waits for a clean exit.
func (p *process) succeeds() {
	p.t.Helper()
	for p.readLine() {
	}
	if err := p.cmd.Wait(); err != nil {
		p.t.Fatal(err)
	}
}

func (p *process) interrupt() {
	p.t.Helper()
	if err := p.cmd.Process.Signal(os.Interrupt); err != nil {
		p.t.Fatal(err)
	}
	p.succeeds()
}

func (p *process) printed(want ...string) {
	p.t.Helper()
	if !slices.Equal(p.lines, want) {
		p.t.Errorf("printed %q, want %q", p.lines, want)
	}
}

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return strings.ReplaceAll(string(text), "\r\n", "\n")
}
