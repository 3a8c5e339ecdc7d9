package model

import "slices"

// Form is what the bytes of an OctetString stand for, where that is well known.
type Form uint8

// The forms. Opaque is any other OctetString.
const (
	Opaque Form = iota
	IPv4Address
	IPv6Address
	IPv6Prefix
	TBCD
	PLMN
)

var formNames = [...]string{"OctetString", "IPv4Address", "IPv6Address", "IPv6Prefix", "TBCD", "PLMN"}

func (f Form) String() string { return formNames[f] }

// TypeOrFormNamed is [TypeNamed], and takes a form's name for an OctetString of that form.
func TypeOrFormNamed(name string) (Type, Form, bool) {
	if i := slices.Index(formNames[:], name); i >= 0 {
		return OctetString, Form(i), true
	}
	t, ok := TypeNamed(name)
	return t, Opaque, ok
}
