package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

// The programs that contenders run, as packages seen from the interop folder.
const (
	diamwireProgram = "../cmd/diamwire"
	pipeProgram     = "./internal/cmd/pipe"
	goRelayProgram  = "./internal/cmd/gorelay"
	endsProgram     = "./internal/cmd/ends"
	codecProgram    = "./codec" // a test binary
)

// binary returns where a program is built. It stays there, so that a profile
// finds its symbols and the next run need not link it again.
func binary(program string) string {
	dir, _ := os.Getwd() // without it, build has failed already
	return filepath.Join(dir, "..", "out", "compare", filepath.Base(program))
}

func build(scenarios []scenario) error {
	if _, err := os.Stat(pipeProgram); err != nil {
		return errors.New("run this from the interop folder")
	}
	built := map[string]bool{"": true}
	for _, s := range scenarios {
		for _, c := range s.contenders {
			if built[c.program] {
				continue
			}
			built[c.program] = true
			cmd := exec.Command("go", "build", "-o", binary(c.program), ".")
			if c.program == codecProgram {
				cmd = exec.Command("go", "test", "-c", "-o", binary(c.program), ".")
			}
			// From its own folder, a program is built with its own module's go.mod.
			cmd.Dir = c.program
			if out, err := cmd.CombinedOutput(); err != nil {
				return fmt.Errorf("building %s: %w\n%s", c.program, err, out)
			}
		}
	}
	return nil
}
