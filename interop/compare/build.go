package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

// The programs that contenders run, as folders of a checkout.
const (
	diamwireProgram = "cmd/diamwire"
	hookProgram     = "interop/internal/cmd/hookrelay"
	pipeProgram     = "interop/internal/cmd/pipe"
	goRelayProgram  = "interop/internal/cmd/gorelay"
	endsProgram     = "interop/internal/cmd/ends"
	codecProgram    = "interop/codec" // a test binary
)

// program is something to build. The zero value stands for nothing.
type program struct {
	folder  string
	release string // the checkout to build it against, if not this one
}

func ours(folder string) program { return program{folder: folder} }

func thisCheckout() string {
	dir, _ := os.Getwd() // without it, build has failed already
	return filepath.Dir(dir)
}

// binary returns where p is built. It stays there, so that a profile finds its
// symbols and the next run need not link it again.
func (p program) binary() string {
	name := filepath.Base(p.folder)
	if p.release != "" {
		name += "." + release
	}
	return filepath.Join(thisCheckout(), "out", "compare", name)
}

func (p program) build() error {
	// From its own folder, a program is built with its own module's go.mod.
	dir, args := filepath.Join(thisCheckout(), p.folder), []string{"build", "-o", p.binary()}
	switch {
	case p.folder == codecProgram:
		args = []string{"test", "-c", "-o", p.binary()}
	case p.release != "" && p.folder == hookProgram:
		// The release lacks it. A file named by its path is built with the module at hand.
		dir, args = p.release, append(args, filepath.Join(dir, "main.go"))
	case p.release != "":
		dir = filepath.Join(p.release, p.folder)
	}
	cmd := exec.Command("go", args...)
	cmd.Dir = dir
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("building %s: %w\n%s", filepath.Base(p.binary()), err, out)
	}
	return nil
}

func build(scenarios []scenario) error {
	if _, err := os.Stat(filepath.Join(thisCheckout(), pipeProgram)); err != nil {
		return errors.New("run this from the interop folder")
	}
	built := map[program]bool{{}: true}
	for _, s := range scenarios {
		for _, c := range s.contenders {
			if built[c.program] {
				continue
			}
			built[c.program] = true
			if err := c.program.build(); err != nil {
				return err
			}
		}
	}
	return nil
}
