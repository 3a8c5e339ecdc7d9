package capture

import (
	"bytes"
	"encoding/binary"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/wire"
)

// footing is what a framer knows of where it is.
type footing uint8

const (
	lost    footing = iota // what came before is not in the capture
	aligned                // a message should start here
	astray                 // one should have started, and did not
)

// A framer cuts bytes that come in order into messages.
type framer struct {
	*conversation
	path    Path
	footing footing

	buffer   []byte // the start of what may be a message
	buffered Stamp  // of the latest packet in it

	skipped   int
	skippedAt Stamp
	// hole, if there is one, keeps what is skipped until a message is found.
	hole *hole
}

// keptBuffer is the largest buffer that is kept when it is empty.
const keptBuffer = 4 << 10

func (f *framer) feed(data []byte, at Stamp) {
	if len(f.buffer) == 0 {
		f.buffer, f.buffered = append(f.buffer, f.cut(data, at, false)...), at
		return
	}
	if at.Packet > f.buffered.Packet {
		f.buffered = at
	}
	f.buffer = append(f.buffer, data...)
	switch rest := f.cut(f.buffer, at, false); {
	case len(rest) == len(f.buffer):
	case cap(f.buffer) > keptBuffer:
		f.buffer, f.buffered = bytes.Clone(rest), at
	default:
		f.buffer, f.buffered = append(f.buffer[:0], rest...), at
	}
}

// flush gives out what there is of the last message, since no more of it will come.
func (f *framer) flush() {
	f.cut(f.buffer, f.buffered, true)
	f.reportSkipped()
	f.buffer, f.footing, f.hole = nil, lost, nil
}

// cut gives out the messages in data, and returns the rest unless this is the last of it.
func (f *framer) cut(data []byte, at Stamp, last bool) (rest []byte) {
	stamp := at
	if len(f.buffer) > 0 {
		stamp = f.buffered
	}
	for ; len(data) > 0; stamp = at {
		if (f.footing == aligned || f.skipped == 0 || !f.diameter) && startsTLS(data) {
			f.encrypted(stamp, f.path)
		}
		size, isMessage := f.next(data, last)
		switch {
		case size == 0:
			return data
		case isMessage:
			f.reportSkipped()
			f.footing, f.hole = aligned, nil
			f.message(data[:size], stamp, f.path)
		default:
			f.skip(data[:size], stamp)
		}
		data = data[size:]
	}
	return nil
}

// next measures the message or the other bytes that data starts with. The size is
// 0 if more must come first.
func (f *framer) next(data []byte, last bool) (size int, isMessage bool) {
	expected := f.footing == aligned && f.diameter && !f.tls
	switch {
	case expected && data[0] == 1 && len(data) < wire.HeaderSize:
		if last {
			return len(data), true
		}
		return 0, false
	case expected && data[0] == 1 && statedLength(data) >= wire.HeaderSize:
	case len(data) < telltale && !last:
		if start := bytes.IndexByte(data, 1); start >= 0 {
			return start, false
		}
		return len(data), false
	case !startsMessage(data):
		return 1 + search(data[1:]), false
	}
	length := statedLength(data)
	if length > len(data) && !last {
		return 0, false
	}
	if length <= len(data) && avp.List(data[wire.HeaderSize:length]).Check() == nil {
		return length, true
	}
	// It is broken or cut. Its length may be the fault, so it ends where another starts.
	size = min(length, len(data))
	for start := 1; start < size; start++ {
		if start += search(data[start:]); start < size && startsMessage(data[start:]) {
			size = start
		}
	}
	return size, f.diameter && !f.tls || opensAsUsual(data)
}

func (f *framer) skip(data []byte, at Stamp) {
	if f.footing == aligned {
		f.footing = astray
	}
	if f.hole != nil {
		f.hole.extend(data, at)
		return
	}
	if f.skipped == 0 {
		f.skippedAt = at
	}
	f.skipped += len(data)
}

func (f *framer) reportSkipped() {
	switch {
	case f.skipped == 0:
	case f.footing == lost:
		f.report(f.skippedAt, f.path, false, "skipped %d bytes that do not start a message; what came before them is not in the capture", f.skipped)
	default:
		f.report(f.skippedAt, f.path, true, "skipped %d bytes that are not a Diameter message", f.skipped)
	}
	f.skipped = 0
}

func statedLength(header []byte) int { return int(binary.BigEndian.Uint32(header) & 0xffffff) }

// telltale is how much it takes to know a message: its header and its first AVP's.
const telltale = wire.HeaderSize + 8

// search returns the first offset at which a message starts or, for want of bytes, may.
func search(data []byte) int {
	for at := 0; ; at++ {
		next := bytes.IndexByte(data[at:], 1)
		if next < 0 {
			return len(data)
		}
		if at += next; len(data)-at < telltale || startsMessage(data[at:]) {
			return at
		}
	}
}

// startsMessage reports whether data is very likely the start of a message. Random
// bytes pass at less than one offset in 10^12.
func startsMessage(data []byte) bool {
	if len(data) < telltale || data[0] != 1 {
		return false
	}
	length, command := statedLength(data), statedLength(data[4:])
	const vendors, experiments = 1 << 23, 1<<24 - 2 // where their command codes start
	if length < telltale || length%4 != 0 || data[4]&0x0f != 0 ||
		command < 256 || command&^vendors > 0xffff && command < experiments {
		return false
	}
	if first := binary.BigEndian.Uint32(data[wire.HeaderSize:]); first == 0 || first > 0xffff {
		return false
	}
	// A few AVPs are proof enough, and the bound keeps a search linear.
	for at, n := wire.HeaderSize, 0; at+8 <= min(length, len(data)) && n < 4; n++ {
		size := statedLength(data[at+4:])
		if data[at+4]&0x1f != 0 || size < 8 || at+size > length {
			return false
		}
		at += (size + 3) &^ 3
	}
	return true
}

// opensAsUsual is the further proof that a broken message needs in a flow that has had no whole one.
func opensAsUsual(data []byte) bool {
	first := avp.ID{Code: binary.BigEndian.Uint32(data[wire.HeaderSize:])}
	return first == avp.SessionID.ID() || first == avp.OriginHost.ID() || first == avp.ResultCode.ID()
}
