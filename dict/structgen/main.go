// Structgen writes Decode and Encode methods for structs whose fields have avp
// tags. It reads the package in the current folder, so run it by go generate:
//
//	//go:generate go run github.com/diamwire/diamwire/dict/structgen -type CCR,CCA
//
// docs/messages.md has the tags and the types that fields may have.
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
	"strings"

	"github.com/diamwire/diamwire/dict"
)

const usage = `Usage: structgen -type NAME[,NAME...] [-dict FILE]... [-o FILE]

Writes Decode and Encode methods for structs of the package in the current
folder, from their avp tags. For example:

	//go:generate go run github.com/diamwire/diamwire/dict/structgen -type CCR,CCA

`

func main() { os.Exit(run(os.Args[1:], os.Getenv("GOFILE"), os.Stderr)) }

// run returns the exit status: 1 for a bad file, and 2 for bad arguments.
// The directive is in goFile, which is empty outside go generate.
func run(args []string, goFile string, stderr io.Writer) int {
	flags := flag.NewFlagSet("structgen", flag.ContinueOnError)
	flags.SetOutput(stderr)
	flags.Usage = func() {
		fmt.Fprint(stderr, usage)
		flags.PrintDefaults()
	}
	var names, files []string
	flags.Func("type", "the structs' `names`, with commas between them", func(list string) error {
		for name := range strings.SplitSeq(list, ",") {
			if name = strings.TrimSpace(name); !token.IsIdentifier(name) {
				return fmt.Errorf("%q cannot be the name of a type", name)
			}
			if !slices.Contains(names, name) {
				names = append(names, name)
			}
		}
		return nil
	})
	flags.Func("dict", "a dictionary `file` to add to the built-in one; may be repeated", func(file string) error {
		files = append(files, file)
		return nil
	})
	output := flags.String("o", "", "the `file` to write (default: the first type in lower case, then _avp.go)")
	switch err := flags.Parse(args); {
	case errors.Is(err, flag.ErrHelp):
		return 0
	case err != nil:
		return 2
	case len(names) == 0 || flags.NArg() > 0:
		flags.Usage()
		return 2
	case *output == "" && isTest(goFile):
		*output = strings.ToLower(names[0]) + "_avp_test.go"
	case *output == "":
		*output = strings.ToLower(names[0]) + "_avp.go"
	}
	if err := write(*output, goFile, names, files, stderr); err != nil {
		fmt.Fprintln(stderr, err)
		return 1
	}
	return 0
}

func isTest(file string) bool { return strings.HasSuffix(file, "_test.go") }

func write(output, goFile string, names, files []string, stderr io.Writer) error {
	if old, err := os.ReadFile(output); err == nil && len(old) > 0 && !strings.HasPrefix(string(old), banner) {
		return fmt.Errorf("%s was not written by structgen: remove it, or choose another name with -o", output)
	}
	dictionary, err := dict.Load(files...)
	if err != nil {
		return err
	}
	for _, warning := range dictionary.Warnings() {
		fmt.Fprintln(stderr, "warning:", warning)
	}
	source, err := load(filepath.Base(output), goFile, names)
	if err != nil {
		return err
	}
	code, err := generate(source, dictionary, names)
	if err != nil {
		return err
	}
	return os.WriteFile(output, code, 0o666)
}
