package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/diamwire/diamwire/cmd/diamwire/internal/hexinput"
	"github.com/diamwire/diamwire/dict"
)

const decodeHelp = `Usage: diamwire decode [-json] [-dict FILE] [FILE]

Prints the messages in FILE, or in standard input. They may be raw bytes or hex:
one or many, in either case, wrapped or not, with spaces, colons or 0x, or as a
dump with offsets. For a broken message it prints what it could read, reports
the offset of the fault, goes on, and exits with status 1.

Example:
  echo 01000020 80000118 00000000 00000001 00000002 00000108 4000000b 6d6d6500 | diamwire decode
`

// maxDecodeInput bounds memory, since the input is read whole.
const maxDecodeInput = 256 << 20

func runDecode(ctx context.Context, con console, args []string) error {
	flags := newFlags(con, "decode", decodeHelp)
	asJSON := flags.Bool("json", false, "print one JSON object a line")
	var paths []string
	flags.Func("dict", "add the dictionary in `FILE`, such as Wireshark's or go-diameter's XML; may be repeated", func(path string) error {
		paths = append(paths, path)
		return nil
	})
	if err := parse(flags, args, 1); err != nil {
		return err
	}
	d, err := dict.Load(paths...)
	if err != nil {
		return err
	}
	name, data, err := readDecodeInput(ctx, con.in, flags.Arg(0))
	if err != nil {
		return err
	}
	render := d.AppendText
	if *asJSON {
		render = d.AppendJSON
	}

	pieces, inputErr := hexinput.Pieces(name, data)
	out, broken := bufio.NewWriter(con.out), 0
	for _, piece := range pieces {
		text, fault := render(out.AvailableBuffer(), piece.Bytes)
		if len(text) > 0 {
			text = append(text, '\n')
		}
		if _, err := out.Write(text); err != nil || ctx.Err() != nil {
			return errors.Join(err, ctx.Err())
		}
		if fault != nil {
			broken++
			out.Flush() // keeps the two streams in order; an error stays for the last Flush
			fmt.Fprintf(con.err, "%s: %v\n", piece.Place, fault)
		}
	}
	if err := errors.Join(out.Flush(), inputErr); err != nil || broken == 0 {
		return err
	}
	return fmt.Errorf("broken messages: %d of %d", broken, len(pieces))
}

// readDecodeInput returns all of a file, or of in, and a name for it.
func readDecodeInput(ctx context.Context, in io.Reader, path string) (name string, data []byte, err error) {
	name = "stdin"
	if path != "" && path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return "", nil, err
		}
		defer file.Close()
		name, in = path, file
	}
	// A read from a terminal cannot be interrupted, so it is left behind.
	var read []byte
	done := make(chan error, 1)
	go func() {
		var err error
		read, err = io.ReadAll(io.LimitReader(in, maxDecodeInput+1))
		done <- err
	}()
	select {
	case <-ctx.Done():
		return "", nil, ctx.Err()
	case err = <-done:
	}
	if len(read) > maxDecodeInput {
		err = fmt.Errorf("%s is larger than %d MiB; decode it in parts", name, maxDecodeInput>>20)
	}
	return name, read, err
}
