package main

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"io"
	"time"

	"github.com/diamwire/diamwire/cmd/diamwire/internal/capture"
	"github.com/diamwire/diamwire/cmd/diamwire/internal/hexinput"
	"github.com/diamwire/diamwire/dict"
)

const decodeHelp = `Usage: diamwire decode [-json] [-dict FILE] [FILE]

Prints the messages in FILE, or in standard input. That may be a pcap or pcapng
capture, raw bytes, or hex: in either case, wrapped or not, with spaces, colons
or 0x, or as a dump with offsets. Any of them may be gzipped. For a broken
message or capture it prints what it could read, reports the place of the fault,
goes on, and exits with status 1.

Example:
  diamwire decode trace.pcap
  echo 01000020 80000118 00000000 00000001 00000002 00000108 4000000b 6d6d6500 | diamwire decode
`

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
	d, err := loadDictionary(con, paths)
	if err != nil {
		return err
	}
	p := &printer{out: bufio.NewWriterSize(con.out, 64<<10), err: con.err, dictionary: d, asJSON: *asJSON}
	in, err := openInput(ctx, con.in, flags.Arg(0), func() { p.out.Flush() }) // a live capture is shown as it comes
	if err != nil {
		return err
	}
	defer in.close()
	if in.isCapture() {
		err = p.capture(in)
	} else {
		err = p.pieces(ctx, in)
	}
	if err = cmp.Or(err, p.out.Flush()); err != nil || p.broken == 0 {
		return err
	}
	return fmt.Errorf("broken messages: %d of %d", p.broken, p.messages)
}

// A printer writes messages, and counts them.
type printer struct {
	out        *bufio.Writer
	err        io.Writer
	dictionary *dict.Dictionary
	asJSON     bool
	text       []byte

	messages, broken int
}

// print writes a message, and returns what is wrong with it. If it is from a
// capture, seen says where and when.
func (p *printer) print(message []byte, seen *capture.Message) (fault, err error) {
	switch p.text = p.text[:0]; {
	case p.asJSON:
		if p.text, fault = p.dictionary.AppendJSON(p.text, message); seen != nil && len(p.text) > 0 {
			p.text = append(appendSeenJSON(p.text[:len(p.text)-1], seen), '}')
		}
	case seen != nil:
		p.text = appendSeenText(p.text, seen)
		fallthrough
	default:
		p.text, fault = p.dictionary.AppendText(p.text, message)
	}
	if p.messages++; fault != nil {
		p.broken++
	}
	if len(p.text) > 0 {
		p.text = append(p.text, '\n')
	}
	_, err = p.out.Write(p.text)
	return fault, err
}

func (p *printer) complain(line string) {
	p.out.Flush() // keeps the two streams in order; an error stays for the last Flush
	fmt.Fprintln(p.err, line)
}

func (p *printer) pieces(ctx context.Context, in *input) error {
	data, err := in.all()
	if err != nil {
		return err
	}
	pieces, inputErr := hexinput.Pieces(in.name, data)
	for _, piece := range pieces {
		fault, err := p.print(piece.Bytes, nil)
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return err
		}
		if fault != nil {
			p.complain(fmt.Sprintf("%s: %v", piece.Place, fault))
		}
	}
	return inputErr
}

func (p *printer) capture(in *input) error {
	return in.readCapture(p.complain, func(m capture.Message) error {
		fault, err := p.print(m.Bytes, &m)
		if fault != nil {
			p.complain(fmt.Sprintf("%s: packet %d: %v", in.name, m.Packet, fault))
		}
		return err
	})
}

const timeLayout = "2006-01-02T15:04:05.000000Z"

func delayOf(m *capture.Message) (delay time.Duration, known bool) {
	return m.Time.Sub(m.Request.Time), !m.Request.Time.IsZero() && !m.Time.IsZero()
}

func appendSeenText(b []byte, m *capture.Message) []byte {
	b = fmt.Appendf(b, "# packet %d", m.Packet)
	if !m.Time.IsZero() {
		b = m.Time.AppendFormat(append(b, ", "...), timeLayout)
	}
	if m.Source.IsValid() {
		b = fmt.Appendf(b, ", %v", m.Path)
	}
	if delay, known := delayOf(m); known {
		b = fmt.Appendf(b, ", %.3f ms after its request in packet %d", 1000*delay.Seconds(), m.Request.Packet)
	}
	return append(b, '\n')
}

// appendSeenJSON appends the keys that [dict.Dictionary.ParseJSON] passes over.
func appendSeenJSON(b []byte, m *capture.Message) []byte {
	b = fmt.Appendf(b, `,"packet":%d`, m.Packet)
	if !m.Time.IsZero() {
		b = append(m.Time.AppendFormat(append(b, `,"time":"`...), timeLayout), '"')
	}
	if m.Transport != "" {
		b = fmt.Appendf(b, `,"transport":"%s"`, m.Transport)
	}
	if m.Source.IsValid() {
		b = fmt.Appendf(b, `,"source":"%v","destination":"%v"`, m.Source, m.Destination)
	}
	if delay, known := delayOf(m); known {
		b = fmt.Appendf(b, `,"request_packet":%d,"delay_ms":%.3f`, m.Request.Packet, 1000*delay.Seconds())
	}
	return b
}
