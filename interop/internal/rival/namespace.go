package rival

import (
	"fmt"
	"os"
	"os/exec"
	"syscall"
)

const isolatedVariable = "DIAMWIRE_ISOLATED"

// namespaceSetup gives a new network namespace loopback and one other address,
// without which freeDiameter does not start. Both ends of the veth stay inside.
const namespaceSetup = `set -e
trap 'exit 125' EXIT
PATH=$PATH:/usr/sbin:/sbin
ip link set dev lo up
ip link add name near type veth peer name far
ip address add 192.0.2.1/24 dev near
ip link set dev near up
ip link set dev far up
exec "$@"`

// SetupFailed is the exit status in an error of [RunIsolated] if the namespace
// could not be set up, so that the program did not run.
const SetupFailed = 125

// Isolated reports whether this process was started by [RunIsolated].
func Isolated() bool { return os.Getenv(isolatedVariable) != "" }

// RunIsolated runs this program again, with the same arguments and with env
// added, in a network namespace of its own, and waits for it. Call it from main
// or TestMain: the rivals and their peers then share a private loopback. If the
// program ran and failed, the error wraps an [*exec.ExitError].
func RunIsolated(env ...string) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	cmd := exec.Command("sh", append([]string{"-c", namespaceSetup, "sh", self}, os.Args[1:]...)...)
	cmd.Env = append(append(os.Environ(), env...), isolatedVariable+"=1")
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	attr := &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET, Pdeathsig: syscall.SIGKILL}
	if os.Getuid() != 0 {
		attr.Cloneflags |= syscall.CLONE_NEWUSER
		attr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}}
		attr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}}
	}
	cmd.SysProcAttr = attr
	if err := cmd.Run(); err != nil {
		return fmt.Errorf("running in a new network namespace: %w", err)
	}
	return nil
}
