package main

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/diamwire/diamwire/cmd/diamwire/internal/capture"
)

// maxInput bounds the memory for what is read whole, which a capture is not.
const maxInput = 256 << 20

// An input is a file or standard input, after gunzip if it needs that.
type input struct {
	name   string
	reader *bufio.Reader
	close  func()
}

// openInput opens a file, or stdin for "" and "-". It calls idle before each read that may wait.
func openInput(ctx context.Context, stdin io.Reader, path string, idle func()) (*input, error) {
	in := &input{name: "stdin", close: func() {}}
	if path != "" && path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		in.name, in.close, stdin = path, func() { file.Close() }, file
	}
	const size = 256 << 10
	in.reader = bufio.NewReaderSize(&interruptible{done: ctx.Done(), from: stdin, idle: idle, buffer: make([]byte, size)}, size)
	if err := in.unpack(); err != nil {
		in.close()
		return nil, fmt.Errorf("%s: %w", in.name, err)
	}
	return in, nil
}

func (in *input) startsWith(magic string) bool {
	start, _ := in.reader.Peek(len(magic)) // an error comes again
	return string(start) == magic
}

func (in *input) unpack() error {
	if in.startsWith("\x1f\x8b") {
		unzipped, err := gzip.NewReader(in.reader)
		if err != nil {
			return fmt.Errorf("its gzip header is cut or corrupt: %w", err)
		}
		in.reader = bufio.NewReader(unzipped)
	}
	for magic, form := range map[string]string{
		"\x28\xb5\x2f\xfd": "zstd", "\xfd7zXZ": "xz", "BZh": "bzip2", "\x04\x22\x4d\x18": "lz4", "PK\x03\x04": "zip", "7z\xbc\xaf": "7-Zip",
	} {
		if in.startsWith(magic) {
			return fmt.Errorf("it is packed with %s; unpack it first, since only gzip is read", form)
		}
	}
	for magic, form := range map[string]string{"snoop\x00": "snoop", "GMBU": "Network Monitor", "\x34\xcd\xb2\xa1": "modified pcap"} {
		if in.startsWith(magic) {
			return fmt.Errorf("it is a %s capture; convert it with: editcap -F pcapng FILE NEW", form)
		}
	}
	return nil
}

func (in *input) isCapture() bool {
	start, _ := in.reader.Peek(capture.MagicSize)
	return capture.Is(start)
}

func (in *input) all() ([]byte, error) {
	var data bytes.Buffer
	switch size, err := data.ReadFrom(io.LimitReader(in.reader, maxInput+1)); {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return nil, fmt.Errorf("%s is cut short", in.name)
	case err != nil:
		return nil, fmt.Errorf("%s: %w", in.name, err)
	case size > maxInput:
		return nil, fmt.Errorf("%s is larger than %d MiB; decode it in parts", in.name, maxInput>>20)
	}
	return data.Bytes(), nil
}

// readCapture gives out each message, and a line for each thing that could not
// be read. It fails if any of those lost a message, or if there was none.
func (in *input) readCapture(complain func(line string), each func(capture.Message) error) error {
	r := &receiver{name: in.name, complain: complain, each: each}
	switch err := capture.Read(in.reader, r); {
	case err != nil:
		return fmt.Errorf("%s: %w", in.name, err)
	case r.faults > 0:
		return fmt.Errorf("%s: faults in the capture: %d; messages read: %d", in.name, r.faults, r.messages)
	case r.messages == 0:
		return fmt.Errorf("%s: the capture has no Diameter message that can be read", in.name)
	}
	return nil
}

type receiver struct {
	name             string
	complain         func(line string)
	each             func(capture.Message) error
	messages, faults int
}

func (r *receiver) Message(m capture.Message) error {
	r.messages++
	return r.each(m)
}

func (r *receiver) Notice(n capture.Notice) {
	if n.Fault {
		r.faults++
	}
	r.complain(fmt.Sprintf("%s: packet %d: %s", r.name, n.Packet, n.Text))
}

// interruptible leaves a read behind on a signal, since one from a terminal or
// a pipe cannot be stopped. Its first error is final.
type interruptible struct {
	done   <-chan struct{}
	from   io.Reader
	idle   func()
	buffer []byte // a read that is left behind still writes to it
	err    error
}

func (r *interruptible) Read(p []byte) (int, error) {
	if r.err != nil {
		return 0, r.err
	}
	r.idle()
	var n int
	read := make(chan error, 1)
	go func() {
		var err error
		n, err = r.from.Read(r.buffer[:min(len(p), len(r.buffer))])
		read <- err
	}()
	select {
	case <-r.done:
		r.err = context.Canceled
		return 0, r.err
	case r.err = <-read:
		return copy(p, r.buffer[:n]), r.err
	}
}
