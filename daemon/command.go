package daemon

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/diamwire/diamwire/internal/printable"
)

// Main is a whole program: it takes the flags of "diamwire run", beside any that
// package flag has been given, and runs the node until SIGTERM or an interrupt.
// It returns after a clean shutdown or check, and exits on an error.
func Main(options Options) {
	run := Flags(flag.CommandLine, options)
	if flag.Parse(); flag.NArg() > 0 || flag.Lookup("config").Value.String() == "" {
		flag.Usage()
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	err := run(ctx, os.Stdout)
	if stop(); err != nil {
		fmt.Fprintf(os.Stderr, "%s: %s\n", filepath.Base(os.Args[0]), printable.String(err.Error()))
		os.Exit(1)
	}
}

// Flags defines -config, -check and -print, for a program that has its own
// command line. Once that is parsed, run does what they ask. The default log
// goes to the flags' output.
func Flags(flags *flag.FlagSet, options Options) (run func(ctx context.Context, stdout io.Writer) error) {
	path := flags.String("config", "", "the TOML `FILE` that describes the node")
	check := flags.Bool("check", false, "check the file and exit, without opening a socket")
	show := flags.Bool("print", false, "check the file, and print it as it was understood")
	return func(ctx context.Context, stdout io.Writer) error {
		switch {
		case *path == "":
			return errors.New("-config is required")
		case *check || *show:
			return listDoubts(flags.Output(), checkFile(*path, options, *show, stdout))
		}
		options.Logger = cmp.Or(options.Logger, slog.New(slog.NewTextHandler(flags.Output(), nil)))
		d, err := New(*path, options)
		if err != nil {
			return err
		}
		ctx, stop := context.WithCancel(ctx)
		defer stop()
		go boundGarbage(ctx) // after New, since a limit would change the default Limits.Memory
		return d.Run(ctx)
	}
}

// checkFile also fails for a doubtful value, of which a start only warns.
func checkFile(path string, options Options, show bool, stdout io.Writer) error {
	file, err := options.product().Load(path)
	switch {
	case err != nil:
		return err
	case show:
		_, err = io.WriteString(stdout, file.Understood)
	case file.Doubts() == nil:
		node := &file.Node
		_, err = fmt.Fprintf(stdout, "%s is valid: host %s, realm %s, peers %d, routes %d\n", path, node.Host, node.Realm, len(node.Peers), len(node.Routes))
	}
	return cmp.Or(err, file.Doubts())
}

// listDoubts gives each of several faults a line of its own.
func listDoubts(stderr io.Writer, err error) error {
	if err == nil || !strings.Contains(err.Error(), "\n") {
		return err
	}
	lines := strings.Split(err.Error(), "\n")
	for _, line := range lines {
		fmt.Fprintln(stderr, printable.String(line))
	}
	return fmt.Errorf("doubtful values: %d", len(lines))
}
