package capture

import (
	"container/list"
	"net/netip"
)

const (
	// flowBudget bounds the memory of all flows together.
	flowBudget = 48 << 20
	// flowOverhead is about what a flow costs when it holds nothing.
	flowOverhead = 1536
)

// A flow is a TCP connection, or one direction of an SCTP association.
type flow interface {
	// size is the memory that it holds, beside flowOverhead.
	size() int
	// close gives out all that it holds, and reports what is missing.
	close()
}

type flowKey struct {
	a, b netip.AddrPort
	sctp bool
	tag  uint32
}

type flowEntry struct {
	flow
	key     flowKey
	charged int
}

// flows closes those that have been idle longest when they hold too much. One
// that goes on after that is like any that the capture joins in mid-stream.
type flows struct {
	byKey        map[flowKey]*list.Element
	byUse        list.List // of *flowEntry, the latest last
	held, budget int
}

func entryOf(e *list.Element) *flowEntry {
	entry, _ := e.Value.(*flowEntry)
	return entry
}

// use returns the flow of a key, or nil, and makes it the latest.
func (fs *flows) use(key flowKey) flow {
	e := fs.byKey[key]
	if e == nil {
		return nil
	}
	fs.byUse.MoveToBack(e)
	return entryOf(e).flow
}

func (fs *flows) add(key flowKey, f flow) {
	if fs.byKey == nil {
		fs.byKey = make(map[flowKey]*list.Element)
	}
	fs.byKey[key] = fs.byUse.PushBack(&flowEntry{flow: f, key: key})
}

// trim follows each packet, which can have changed only the latest flow.
func (fs *flows) trim() {
	if fs.byUse.Len() == 0 {
		return
	}
	latest := entryOf(fs.byUse.Back())
	size := latest.size() + flowOverhead
	fs.held, latest.charged = fs.held+size-latest.charged, size
	for fs.held > fs.budget {
		fs.closeOldest()
	}
}

func (fs *flows) closeOldest() {
	oldest := entryOf(fs.byUse.Front())
	fs.byUse.Remove(fs.byUse.Front())
	delete(fs.byKey, oldest.key)
	fs.held -= oldest.charged
	oldest.close()
}

func (fs *flows) closeAll() {
	for fs.byUse.Len() > 0 {
		fs.closeOldest()
	}
}
