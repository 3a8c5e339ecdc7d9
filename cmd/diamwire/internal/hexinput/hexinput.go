// Package hexinput finds Diameter messages in raw bytes, or in hex as people paste it.
package hexinput

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/wire"
)

// A Piece is one message, or bytes that stand where one should.
type Piece struct {
	// Place is where it starts: "ccr.hex:3", or "ccr.bin: byte 468" for raw bytes.
	Place string
	Bytes []byte
}

// Messages returns the messages in data, of which there is at least one, and
// fails if any is broken. Errors begin with name and the line.
func Messages(name string, data []byte) ([][]byte, error) {
	pieces, err := Pieces(name, data)
	if err != nil {
		return nil, err
	}
	messages := make([][]byte, len(pieces))
	for i, piece := range pieces {
		m, err := wire.Parse(piece.Bytes)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", piece.Place, err)
		}
		m.Release()
		messages[i] = piece.Bytes
	}
	return messages, nil
}

// Pieces is [Messages] for a caller that wants the broken ones too. If the text
// is not all hex, it returns what came before the fault, with the error.
func Pieces(name string, data []byte) ([]Piece, error) {
	in := input{name: name}
	var err error
	switch {
	case len(data) > 0 && data[0] > 0 && data[0] < '\t': // a version, with which no text starts
		in.bytes = data
	default:
		err = in.readText(data)
	}
	if startsWithPacketHeaders(in.bytes) {
		return nil, errors.New(name + ": this is a whole packet, with its IP header; give the capture itself, or make one of this with text2pcap")
	}
	var pieces []Piece
	for start := 0; start < len(in.bytes); {
		end := in.endOf(start)
		pieces = append(pieces, Piece{in.place(start), in.bytes[start:end:end]})
		start = end
	}
	if err == nil && len(pieces) == 0 {
		err = errors.New(name + ": there is no message")
	}
	return pieces, err
}

// startsWithPacketHeaders reports whether data has TCP or SCTP in IP, perhaps in Ethernet, and no message first.
func startsWithPacketHeaders(data []byte) bool {
	const ethernet, ip, tcp, sctp = 14, 20, 6, 132
	if len(data) < ethernet+ip || data[0] == 1 {
		return false
	}
	if kind := string(data[ethernet-2 : ethernet]); kind == "\x08\x00" || kind == "\x86\xdd" {
		data = data[ethernet:]
	}
	return data[0] == 0x45 && (data[9] == tcp || data[9] == sctp) || data[0]>>4 == 6 && (data[6] == tcp || data[6] == sctp)
}

// input is all the bytes, and for text the lines that they came from.
type input struct {
	name   string
	bytes  []byte
	starts []int // the offset of each line that has any bytes
	lines  []int // and its number
}

func (in *input) place(offset int) string {
	if in.lines == nil {
		return fmt.Sprintf("%s: byte %d", in.name, offset)
	}
	next, _ := slices.BinarySearch(in.starts, offset+1)
	return fmt.Sprintf("%s:%d", in.name, in.lines[next-1])
}

// endOf returns where the piece at start ends. A broken message ends at the
// next line that starts a whole one, so that it does not swallow its neighbours.
func (in *input) endOf(start int) int {
	end := len(in.bytes)
	if length := in.stated(start); length != 0 {
		end = min(end, start+length)
	}
	if in.isFramed(start) && avp.List(in.bytes[start+wire.HeaderSize:end]).Check() == nil {
		return end
	}
	next, _ := slices.BinarySearch(in.starts, start+1)
	for _, line := range in.starts[next:] {
		if line >= end {
			break
		}
		if in.isFramed(line) {
			return line
		}
	}
	return end
}

// stated returns the length in the header at start, or 0 if that is no header.
func (in *input) stated(start int) int {
	if start+4 > len(in.bytes) || in.bytes[start] != 1 {
		return 0
	}
	if length := int(binary.BigEndian.Uint32(in.bytes[start:]) & 0xffffff); length >= wire.HeaderSize && length%4 == 0 {
		return length
	}
	return 0
}

// isFramed reports whether a message at start would end where one can.
func (in *input) isFramed(start int) bool {
	end := start + in.stated(start)
	_, endsLine := slices.BinarySearch(in.starts, end)
	return end > start && (endsLine || end == len(in.bytes) || in.stated(end) != 0)
}
