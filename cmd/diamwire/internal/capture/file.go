package capture

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

const (
	// MagicSize is how much of a file [Is] needs.
	MagicSize = 12
	// maxRecord has room for the largest message. A larger length is corrupt.
	maxRecord     = 17 << 20
	maxInterfaces = 4096
	readSize      = 256 << 10
)

// Is reports whether a file that starts so is a pcap or pcapng file.
func Is(start []byte) bool {
	magics := []string{"\xd4\xc3\xb2\xa1", "\xa1\xb2\xc3\xd4", "\x4d\x3c\xb2\xa1", "\xa1\xb2\x3c\x4d"}
	return len(start) >= 4 && slices.Contains(magics, string(start[:4])) || sectionOrder(start) != nil
}

// sectionOrder returns the byte order of the pcapng section that starts so, or nil.
func sectionOrder(start []byte) binary.ByteOrder {
	if len(start) >= MagicSize && string(start[:4]) == "\n\r\r\n" {
		for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
			if order.Uint32(start[8:]) == 0x1a2b3c4d {
				return order
			}
		}
	}
	return nil
}

// A record is one packet of the file.
type record struct {
	Stamp
	link layers.LinkType
	data []byte
	cut  bool // by the snap length
}

// A source is the file, and the offset of the record or block being read.
type source struct {
	in    *bufio.Reader
	start int64
}

func readRecords(in io.Reader, each func(record) error) error {
	s := &source{in: bufio.NewReaderSize(in, readSize)}
	open := s.pcap
	start, _ := s.in.Peek(MagicSize) // an error comes again
	if sectionOrder(start) != nil {
		open = s.pcapng
	}
	next, err := open()
	if err != nil {
		return fmt.Errorf("the file's header: %w", cutShort(err))
	}
	for number := 1; ; number++ {
		rec, err := next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return fmt.Errorf("packet %d, at byte %d: %w", number, s.start, cutShort(err))
		}
		rec.Packet = number
		if err := each(rec); err != nil {
			return err
		}
	}
}

var errCut = errors.New("the file is cut short")

func cutShort(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errCut
	}
	return err
}

func (s *source) pcap() (next func() (record, error), err error) {
	const fileHeader, recordHeader = 24, 16
	file, err := pcapgo.NewReader(s.in)
	if err != nil {
		return nil, err
	}
	file.SetSnaplen(maxRecord) // writers overstate it, and understate it
	s.start = fileHeader
	return func() (record, error) {
		data, info, err := file.ZeroCopyReadPacketData()
		switch {
		case err == nil:
			s.start += int64(recordHeader + len(data))
		case info.CaptureLength > min(info.Length, maxRecord):
			err = fmt.Errorf("the file is corrupt: a record states %d bytes of a packet of %d", info.CaptureLength, info.Length)
		case info.CaptureLength > 0: // its header was read
			err = cutShort(err)
		}
		return record{Stamp{Time: info.Timestamp}, file.LinkType(), data, len(data) < info.Length}, err
	}, nil
}

func (s *source) pcapng() (next func() (record, error), err error) {
	checked := &blocks{source: s}
	file, err := pcapgo.NewNgReader(checked, pcapgo.NgReaderOptions{WantMixedLinkType: true})
	if err != nil {
		return nil, err
	}
	return func() (record, error) {
		data, info, err := file.ZeroCopyReadPacketData()
		switch {
		case err == nil:
			link, _ := info.AncillaryData[0].(layers.LinkType)
			return record{Stamp{Time: info.Timestamp}, link, data, len(data) < info.Length}, nil
		case checked.err == nil:
			return record{}, fmt.Errorf("the file is corrupt: %w", err)
		case errors.Is(checked.err, io.EOF):
			return record{}, err
		}
		return record{}, checked.err
	}, nil
}

// The types of block that bear on packets.
const (
	blockInterface = 1
	blockOldPacket = 2
	blockSimple    = 3
	blockPacket    = 6
	blockSection   = 0x0a0d0d0a
)

// blocks passes on a pcapng file one checked block at a time. The library trusts
// a block's length, so a corrupt one would skip packets in silence. It also keeps
// every name record, so only the blocks that bear on packets reach it.
type blocks struct {
	*source
	order         binary.ByteOrder
	block, unread []byte
	interfaces    int
	err           error
}

func (b *blocks) Read(p []byte) (int, error) {
	for len(b.unread) == 0 {
		if b.err == nil {
			b.err = b.next()
		}
		if b.err != nil {
			return 0, b.err
		}
	}
	n := copy(p, b.unread)
	b.unread = b.unread[n:]
	return n, nil
}

func (b *blocks) next() error {
	b.start += int64(len(b.block))
	head, err := b.in.Peek(MagicSize)
	if len(head) == 0 && errors.Is(err, io.EOF) {
		return io.EOF
	} else if err != nil {
		return cutShort(err)
	}
	if order := sectionOrder(head); order != nil {
		b.order, b.interfaces = order, 0
	}
	kind, size := b.order.Uint32(head), b.order.Uint32(head[4:])
	if size < MagicSize || size%4 != 0 || size > maxRecord {
		return fmt.Errorf("the file is corrupt: a block states a length of %d", size)
	}
	b.block = slices.Grow(b.block[:0], int(size))[:size]
	if _, err := io.ReadFull(b.in, b.block); err != nil {
		return cutShort(err)
	}
	if again := b.order.Uint32(b.block[size-4:]); again != size {
		return fmt.Errorf("the file is corrupt: a block states a length of %d at its start and %d at its end", size, again)
	}
	switch kind {
	case blockPacket, blockOldPacket:
		const overhead = 32
		if size < overhead || b.order.Uint32(b.block[20:]) > size-overhead {
			return errors.New("the file is corrupt: a packet is longer than its block")
		}
	case blockInterface:
		if b.interfaces++; b.interfaces > maxInterfaces {
			return fmt.Errorf("the file has more than %d interfaces", maxInterfaces)
		}
	case blockSection, blockSimple:
	default:
		return nil
	}
	b.unread = b.block
	return nil
}
