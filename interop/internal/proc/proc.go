// Package proc runs other programs on Linux, and reads what they cost.
package proc

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// Options says where a program runs.
type Options struct {
	// Dir holds the program's log, and any files made for it.
	Dir string
	// Core, if not empty, is the number of the only core that it may use.
	Core string
	// Env is added to our own environment.
	Env []string
}

// Process is a running program. It dies with its parent.
type Process struct {
	cmd  *exec.Cmd
	log  string
	done chan struct{}
	err  error
}

// Start runs a program with its output going to a log.
func Start(o Options, argv ...string) (*Process, error) {
	if _, err := exec.LookPath(argv[0]); err != nil {
		return nil, err
	}
	if o.Core != "" {
		argv = append([]string{"taskset", "-c", o.Core}, argv...)
	}
	log, err := os.CreateTemp(o.Dir, "*.log")
	if err != nil {
		return nil, err
	}
	defer log.Close()

	cmd := exec.Command(argv[0], argv[1:]...)
	cmd.Dir = o.Dir
	cmd.Env = append(os.Environ(), o.Env...)
	cmd.Stdout, cmd.Stderr = log, log
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p := &Process{cmd: cmd, log: log.Name(), done: make(chan struct{})}
	go func() {
		p.err = cmd.Wait()
		close(p.done)
	}()
	return p, nil
}

// PID returns the process id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Wait returns once the program has ended, with its failure if any.
func (p *Process) Wait() error {
	<-p.done
	return p.err
}

// Stop sends a signal, unless the program has ended, and waits for the end.
func (p *Process) Stop(sig syscall.Signal) {
	_ = p.cmd.Process.Signal(sig)
	<-p.done
}

// Log returns what the program has printed so far.
func (p *Process) Log() string {
	b, err := os.ReadFile(p.log)
	if err != nil {
		return err.Error()
	}
	return string(b)
}

// Explain adds the end of the log to err.
func (p *Process) Explain(err error) error {
	log := p.Log()
	return fmt.Errorf("%w\n%s", err, log[max(0, len(log)-2000):])
}

// Collections counts the garbage collections so far of a Go program that was
// started with GODEBUG=gctrace=1.
func (p *Process) Collections() int { return strings.Count("\n"+p.Log(), "\ngc ") }

// CPU returns the user and system time so far of all threads of a process.
func CPU(pid int) (time.Duration, error) {
	const schedulerClock = 2 // as clock_getcpuclockid(3) encodes it
	var ts unix.Timespec
	if err := unix.ClockGettime(int32(^pid<<3|schedulerClock), &ts); err != nil {
		return 0, fmt.Errorf("CPU time of process %d: %w", pid, err)
	}
	return time.Duration(ts.Nano()), nil
}

// PeakMemory returns the most bytes that a process has had resident.
func PeakMemory(pid int) (int64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if err != nil {
		return 0, err
	}
	_, rest, _ := bytes.Cut(status, []byte("VmHWM:"))
	var kib int64
	if _, err := fmt.Sscan(string(rest), &kib); err != nil {
		return 0, fmt.Errorf("peak memory of process %d: %w", pid, err)
	}
	return kib << 10, nil
}

// Cores returns the numbers of the cores that this process may use.
func Cores() ([]int, error) {
	var set unix.CPUSet
	if err := unix.SchedGetaffinity(0, &set); err != nil {
		return nil, err
	}
	var cores []int
	for core := 0; len(cores) < set.Count(); core++ {
		if set.IsSet(core) {
			cores = append(cores, core)
		}
	}
	return cores, nil
}

// Pin keeps this process's threads, and those they start, on one core.
func Pin(core int) error {
	threads, err := os.ReadDir("/proc/self/task")
	if err != nil {
		return err
	}
	var set unix.CPUSet
	set.Set(core)
	for _, thread := range threads {
		id, err := strconv.Atoi(thread.Name())
		if err != nil {
			return err
		}
		if err := unix.SchedSetaffinity(id, &set); err != nil && !errors.Is(err, unix.ESRCH) {
			return err
		}
	}
	return nil
}
