// Gen makes a Go package of typed keys from dictionary files: Wireshark's XML,
// go-diameter's XML, or the source form of docs/dictionaries.md.
//
//	go run github.com/diamwire/diamwire/dict/gen -package NAME [-o FILE] FILE...
//
// The package declares only values and constants, so importing it runs no code.
package main

import (
	"errors"
	"flag"
	"fmt"
	"go/token"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/diamwire/diamwire/dict/internal/model"
	"github.com/diamwire/diamwire/dict/internal/source"
)

const usage = `Usage: gen -package NAME [-o FILE] FILE...

Makes a Go package of typed keys from Wireshark's XML, go-diameter's XML or
diamwire's source form. For example:

	go run github.com/diamwire/diamwire/dict/gen -package acme -o keys.go acme.dict

`

func main() { os.Exit(run(os.Args[1:], os.Stdout, os.Stderr)) }

// run returns the exit status: 1 for a bad file, and 2 for bad arguments.
func run(args []string, stdout, stderr io.Writer) int {
	flags := flag.NewFlagSet("gen", flag.ContinueOnError)
	flags.SetOutput(stderr)
	flags.Usage = func() {
		fmt.Fprint(stderr, usage)
		flags.PrintDefaults()
	}
	name := flags.String("package", "", "the `name` of the package")
	output := flags.String("o", "", "the `file` to write, in place of standard output")
	switch err := flags.Parse(args); {
	case errors.Is(err, flag.ErrHelp):
		return 0
	case err != nil:
		return 2
	case *name == "" || flags.NArg() == 0:
		flags.Usage()
		return 2
	case !token.IsIdentifier(*name) || *name == "_":
		fmt.Fprintf(stderr, "gen: %q cannot be the name of a package\n", *name)
		return 2
	}
	code, err := generate(*name, flags.Args(), stderr)
	if err == nil {
		err = write(code, *output, stdout)
	}
	if err != nil {
		fmt.Fprintln(stderr, "gen:", err)
		return 1
	}
	return 0
}

func generate(name string, paths []string, stderr io.Writer) ([]byte, error) {
	var all model.Set
	var files []string
	for _, path := range paths {
		set, _, err := source.Read(path)
		if err != nil {
			return nil, err
		}
		all.Append(set)
		files = append(files, filepath.Base(path))
	}
	bind(&all)
	for _, warning := range all.Warnings {
		fmt.Fprintln(stderr, "gen: warning:", warning)
	}
	return emit(name, files, &all)
}

// bind gives each command without an application the one that the set also has it in, and warns of the rest.
func bind(set *model.Set) {
	byCode := map[uint32][]model.Command{}
	for _, c := range set.Commands {
		byCode[c.Code] = append(byCode[c.Code], c)
	}
	var unbound []*model.Command
	for i := range set.Commands {
		c := &set.Commands[i]
		if !c.IsUnbound() {
			continue
		}
		others := byCode[c.Code]
		if j := slices.IndexFunc(others, func(o model.Command) bool { return c.IsBoundBy(o.Name, o.Application) }); j >= 0 {
			c.Application = others[j].Application
		} else {
			unbound = append(unbound, c)
		}
	}
	if len(unbound) > 0 {
		set.Warnings = append(set.Warnings, model.UnboundWarning(unbound))
	}
}

func write(code []byte, path string, stdout io.Writer) error {
	if path == "" {
		_, err := stdout.Write(code)
		return err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		return err
	}
	return os.WriteFile(path, code, 0o666)
}
