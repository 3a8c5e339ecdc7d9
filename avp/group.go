package avp

import (
	"iter"

	"github.com/diamwire/diamwire/internal/field"
)

// Group is the [Key] of a Grouped AVP. Its members' lengths are checked as
// they are read.
type Group Key

// ID returns the code and vendor.
func (k Group) ID() ID { return Key(k).ID() }

// Get reads a required AVP. The value is a view, valid as long as l is.
func (k Group) Get(l List) (List, error) { return get(Key(k), l, 0, decodeGroup) }

// Find reads an optional AVP. The value is a view, valid as long as l is.
func (k Group) Find(l List) (List, bool, error) { return find(Key(k), l, 0, decodeGroup) }

// All reads a repeated AVP. It yields views, valid as long as l is.
func (k Group) All(l List) iter.Seq2[List, error] { return all(Key(k), l, 0, decodeGroup) }

// Decode reads a, whatever its id. The value is a view, valid as long as a is.
func (Group) Decode(a AVP) (List, error) { return decodeGroup(a) }

// With makes the field that writes a group of these members, which it
// borrows. [Append] builds them; a message can also build a group in place.
func (k Group) With(members List) Field {
	return Field(field.Group(k.Code, k.Vendor, uint8(k.Flags), members))
}

func decodeGroup(a AVP) (List, error) { return a.List(), nil }
