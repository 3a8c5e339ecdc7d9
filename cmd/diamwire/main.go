// Command diamwire runs a Diameter node, and has tools for working with one.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/diamwire/diamwire/internal/printable"
)

// A command's run returns errUsage once it has explained itself.
type command struct {
	name, summary string
	run           func(ctx context.Context, con console, args []string) error
}

// console is the standard streams, which tests replace.
type console struct {
	in       io.Reader
	out, err io.Writer
}

var (
	errUsage = errors.New("usage")
	// errRefused means that a peer answered, but not with success.
	errRefused = errors.New("not a success")
)

func commands() []command {
	return []command{
		{"demo", "run a client, a relay and a server on loopback, and measure them", runDemo},
		{"run", "run a node from a configuration file", runNode},
		{"send", "send one request to a peer, and print the answer", runSend},
		{"load", "send requests at a fixed rate or window, and measure the answers", runLoad},
		{"decode", "print messages from a capture, raw bytes or hex, as text or JSON", runDecode},
		{"version", "print the version, and what it was built from", runVersion},
	}
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	os.Exit(execute(ctx, console{os.Stdin, os.Stdout, os.Stderr}, os.Args[1:]))
}

// execute returns the exit status.
func execute(ctx context.Context, con console, args []string) int {
	if len(args) == 0 {
		usage(con.err)
		return 2
	}
	switch args[0] {
	case "help", "-h", "-help", "--help":
		if len(args) == 1 {
			usage(con.out)
			return 0
		}
		args = []string{args[1], "-h"}
	case "-version", "--version":
		args = []string{"version"}
	}
	for _, c := range commands() {
		if c.name != args[0] {
			continue
		}
		switch err := c.run(ctx, con, args[1:]); {
		case err == nil, errors.Is(err, flag.ErrHelp):
			return 0
		case errors.Is(err, errUsage):
			return 2
		default:
			// An error may quote a peer, in its certificate for instance.
			fmt.Fprintf(con.err, "diamwire %s: %s\n", c.name, printable.String(strings.TrimPrefix(err.Error(), "diamwire: ")))
			if errors.Is(err, errRefused) {
				return 3
			}
			return 1
		}
	}
	fmt.Fprintf(con.err, "diamwire: there is no command %q\n\n", args[0])
	usage(con.err)
	return 2
}

func usage(w io.Writer) {
	fmt.Fprint(w, "Usage: diamwire COMMAND [flags]\n\n")
	for _, c := range commands() {
		fmt.Fprintf(w, "  %-7s %s\n", c.name, c.summary)
	}
	fmt.Fprint(w, "\n\"diamwire help COMMAND\" has its flags and an example.\n")
}

// newFlags returns a command's flag set, whose help starts with the given text.
func newFlags(con console, name, help string) *flag.FlagSet {
	flags := flag.NewFlagSet(name, flag.ContinueOnError)
	flags.SetOutput(con.err)
	flags.Usage = func() {
		fmt.Fprint(flags.Output(), help, "\nFlags:\n")
		flags.PrintDefaults()
	}
	return flags
}

// parse reads the flags, and allows up to maxArgs arguments after them.
func parse(flags *flag.FlagSet, args []string, maxArgs int) error {
	if err := flags.Parse(args); errors.Is(err, flag.ErrHelp) {
		return err
	} else if err != nil {
		return errUsage
	}
	if flags.NArg() > maxArgs {
		extra := flags.Arg(maxArgs)
		if len(extra) > 1 && extra[0] == '-' {
			return misuse(flags, fmt.Sprintf("%q must come before the file", extra))
		}
		return misuse(flags, fmt.Sprintf("unexpected argument %q", extra))
	}
	return nil
}

func misuse(flags *flag.FlagSet, reason string) error {
	fmt.Fprintf(flags.Output(), "diamwire %s: %s\n\n", flags.Name(), reason)
	flags.Usage()
	return errUsage
}
