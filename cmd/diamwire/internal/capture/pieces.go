package capture

import (
	"bytes"
	"cmp"
	"slices"
)

// A piece is some bytes, and their position in a stream or a datagram.
type piece struct {
	position int64
	data     []byte
	missing  int // bytes after data that the snap length cut off
	at       Stamp
}

func (p piece) end() int64 { return p.position + int64(len(p.data)) }

// within returns the part of p in a range, which may be nothing.
func (p piece) within(from, to int64) piece {
	from, to = max(from, p.position), min(to, p.end())
	if from >= to {
		return piece{position: from, at: p.at}
	}
	return piece{position: from, data: p.data[from-p.position : to-p.position], at: p.at}
}

// pieces are copies, in order of position. They may overlap.
type pieces struct {
	list []piece
	size int // the memory that they hold
}

// pieceOverhead is about what a piece costs beside its bytes.
const pieceOverhead = 128

func (ps *pieces) add(p piece) {
	i, found := slices.BinarySearchFunc(ps.list, p.position, func(q piece, position int64) int { return cmp.Compare(q.position, position) })
	if found && len(ps.list[i].data) >= len(p.data) {
		return
	}
	p.data = bytes.Clone(p.data)
	ps.list = slices.Insert(ps.list, i, p)
	ps.size += len(p.data) + pieceOverhead
}

func (ps *pieces) pop() piece {
	first := ps.list[0]
	ps.list[0] = piece{}
	if ps.list = ps.list[1:]; len(ps.list) == 0 {
		ps.list = nil
	}
	ps.size -= len(first.data) + pieceOverhead
	return first
}

// cover reports whether no byte of a range is absent.
func (ps *pieces) cover(from, to int64) bool {
	for _, p := range ps.list {
		if p.position > from {
			break
		}
		from = max(from, p.end())
	}
	return from >= to
}

// join returns the bytes of a range that is covered.
func (ps *pieces) join(from, to int64) (data []byte) {
	for _, p := range ps.list {
		data = append(data, p.within(from+int64(len(data)), to).data...)
	}
	return data
}

// unwrap returns the position nearest to another that has these low 32 bits.
func unwrap(number uint32, near int64) int64 { return near + int64(int32(number-uint32(near))) }
