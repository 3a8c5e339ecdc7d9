package dict

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"slices"
	"strconv"
)

// AppendJSON appends a message as one JSON object, on one line and without a
// newline. [Dictionary.ParseJSON] converts it back to the same bytes for every
// message that [wire.Parse] accepts. Characters that are not printable are escaped.
//
// For a broken message it appends what could be read, still as one object, and
// returns an error with the offset of the first fault. It appends nothing if
// there is no whole header.
func (d *Dictionary) AppendJSON(dst, message []byte) ([]byte, error) {
	r := reading{dict: d, out: dst}
	body, err := r.begin(message)
	if err != nil {
		return dst, err
	}
	framed := r.fault == nil && body.list.Check() == nil
	h := r.header
	r.printf(`{"command":%d,"application":%d`, h.command, h.application)
	r.jsonFlags(uint8(h.flags), headerLetters)
	r.printf(`,"hop_by_hop":%d,"end_to_end":%d`, h.hopByHop, h.endToEnd)
	r.jsonList(body)
	if !framed {
		r.out = appendQuoted(append(r.out, `,"error":`...), r.fault.Error())
	}
	return append(r.out, '}'), r.fault
}

// jsonFlags writes letters, or a number if a reserved bit is set.
func (r *reading) jsonFlags(flags uint8, letters string) {
	if set, reserved := appendLetters(nil, flags, letters); reserved == 0 {
		r.printf(`,"flags":"%s"`, set)
	} else {
		r.printf(`,"flags":%d`, flags)
	}
}

func (r *reading) jsonHex(key string, b []byte) {
	r.printf(`,"%s":"`, key)
	r.out = append(hex.AppendEncode(r.out, b), '"')
}

func (r *reading) jsonList(s span) {
	r.printf(`,"avps":[`)
	separator := ""
	for e := range r.entries(s) {
		if e.AVP == nil {
			r.printf("]")
			r.jsonHex("unread", e.unread)
			return
		}
		r.printf(`%s{"code":%d,"vendor":%d`, separator, e.ID().Code, e.ID().Vendor)
		separator = ","
		if e.def != nil {
			r.out = appendQuoted(append(r.out, `,"name":`...), e.def.Name)
		}
		r.jsonFlags(uint8(e.Flags()), avpLetters)
		if e.opens() {
			r.jsonList(e.members)
		} else {
			r.jsonValue(&e)
		}
		if !bytes.Equal(e.padding, make([]byte, paddingAfter(len(e.AVP)))) {
			r.jsonHex("padding", e.padding)
		}
		r.printf("}")
	}
	r.printf("]")
}

func (r *reading) jsonValue(e *entry) {
	const key = `,"value":`
	out, ok := appendValue(append(r.out, key...), e.kind(), e.AVP)
	if !ok {
		if e.kind() != OctetString {
			r.out = strconv.AppendQuote(append(r.out, `,"type":`...), OctetString.String())
		}
		r.jsonHex("value", e.Data())
		return
	}
	if exceedsDouble(e.kind(), e.Data()) {
		out = append(slices.Insert(out, len(r.out)+len(key), '"'), '"')
	}
	r.out = out
}

// exceedsDouble reports whether data is an integer that JavaScript or jq would
// round, unless it is written as a string.
func exceedsDouble(t Type, data []byte) bool {
	if t != Integer64 && t != Unsigned64 {
		return false
	}
	v := binary.BigEndian.Uint64(data)
	if t == Integer64 && int64(v) < 0 {
		v = -v
	}
	return v >= 1<<53
}
