package interop

import (
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/diamwire/diamwire/interop/internal/godiam"
	"github.com/diamwire/diamwire/interop/internal/rival"
)

// goDiameterVariable holds a [rival.End] in JSON, and turns the test binary into that program.
const goDiameterVariable = "DIAMWIRE_GO_DIAMETER"

func TestMain(m *testing.M) {
	if settings := os.Getenv(goDiameterVariable); settings != "" {
		if err := runGoDiameter(settings); err != nil {
			log.Fatal(err)
		}
		return
	}
	if !rival.Isolated() {
		err := rival.RunIsolated(prepareGuest()...)
		if err == nil {
			return
		}
		if exit, ok := errors.AsType[*exec.ExitError](err); ok && exit.ExitCode() != rival.SetupFailed {
			log.Fatal(err)
		}
		log.Print(err) // the tests that need the namespace will say so
	}
	m.Run()
}

const (
	withSCTP = "../.ci/with-sctp"
	// noGuestVariable says why there is no SCTP guest to boot.
	noGuestVariable = "DIAMWIRE_NO_SCTP_GUEST"
)

// prepareGuest has with-sctp fetch its kernel, which it cannot do from inside
// the namespace. It returns the variables that report a failure.
func prepareGuest() []string {
	cache, _ := os.UserCacheDir() // without one, with-sctp says what is wrong
	guest, guestErr := os.Stat(filepath.Join(cache, "with-sctp", "initramfs"))
	script, scriptErr := os.Stat(withSCTP)
	if guestErr == nil && scriptErr == nil && guest.ModTime().After(script.ModTime()) {
		return nil
	}
	if _, err := exec.LookPath("qemu-system-x86_64"); err != nil {
		return nil // the test says so
	}
	if out, err := exec.Command(withSCTP, "true").CombinedOutput(); err != nil {
		return []string{fmt.Sprintf("%s=with-sctp could not build its guest: %v: %s", noGuestVariable, err, out)}
	}
	return nil
}

func runGoDiameter(settings string) error {
	var end rival.End
	if err := json.Unmarshal([]byte(settings), &end); err != nil {
		return err
	}
	return godiam.RunEnd(end)
}

// missing ends a test that lacks something: as a failure with
// DIAMWIRE_REQUIRE=1, and otherwise as a skip.
func missing(t testing.TB, reason string) {
	t.Helper()
	if os.Getenv("DIAMWIRE_REQUIRE") == "1" {
		t.Fatal(reason)
	}
	t.Skip(reason)
}

// requireProgram returns the path of a program from a Debian package, or calls [missing].
func requireProgram(t testing.TB, name, debianPackage string) string {
	t.Helper()
	for _, folder := range []string{"", "/usr/sbin/"} {
		if path, err := exec.LookPath(folder + name); err == nil {
			return path
		}
	}
	missing(t, fmt.Sprintf("%s is not installed: it is in the Debian package %s", name, debianPackage))
	return ""
}

// requireNamespace calls [missing] unless loopback is the tests' own.
func requireNamespace(t testing.TB) {
	t.Helper()
	if !rival.Isolated() {
		missing(t, "no network namespace could be made: that needs iproute2, and root or user namespaces")
	}
}
