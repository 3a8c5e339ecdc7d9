package avp

import "iter"

// Key is what every typed key is made of: the AVP's identity, and the flags
// it is sent with. Declare keys by their data type:
//
//	var RATType = avp.Enum[int32]{Code: 1032, Vendor: 10415}
//
// Every typed key has these methods:
//
//   - Get reads the first such AVP in a list; its absence is an [*Error].
//   - Find does the same for an optional AVP, and reports whether it is there.
//   - All yields every such AVP in a list, and stops after an error. Range
//     over both values: one alone compiles too, and hides the error.
//   - Decode reads an AVP that the caller has already found.
//   - With makes the [Field] that writes a value.
//   - ID returns the code and vendor.
//
// Bytes that they return are a view, valid as long as the list is.
type Key struct {
	Code, Vendor uint32
	Flags        Flags
}

// ID returns the code and vendor.
func (k Key) ID() ID { return ID{k.Code, k.Vendor} }

// get, find and all take the type's least payload size, for the zeroed example
// that stands for a missing or broken AVP (RFC 6733 section 7.5).
func get[T any](k Key, l List, least int, decode func(AVP) (T, error)) (T, error) {
	v, ok, err := find(k, l, least, decode)
	if !ok && err == nil {
		err = Missing(k.zeros(least))
	}
	return v, err
}

func find[T any](k Key, l List, least int, decode func(AVP) (T, error)) (v T, ok bool, err error) {
	a, _, err := l.next(k.ID(), least, 0)
	if a == nil {
		return v, false, err
	}
	v, err = decode(a)
	return v, err == nil, err
}

func all[T any](k Key, l List, least int, decode func(AVP) (T, error)) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for off := 0; ; {
			a, next, err := l.next(k.ID(), least, off)
			var v T
			if a != nil {
				v, err = decode(a)
			} else if err == nil {
				return
			}
			if !yield(v, err) || err != nil {
				return
			}
			off = next
		}
	}
}
