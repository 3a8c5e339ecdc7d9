package main

import (
	"go/types"

	"github.com/diamwire/diamwire/dict"
)

// A form is a way to hold an AVP's value in Go.
type form uint8

const (
	formNone    form = iota
	formNumber       // of the format's own size and sign
	formTime         // time.Time
	formString       // a copy
	formView         // []byte
	formBuffer       // bytes.Buffer, a copy in memory that is reused
	formIP           // netip.Addr for an Address
	formAddress      // avp.Addr
	formBareIP       // netip.Addr for an OctetString
	formPrefix       // netip.Prefix
	formPLMN         // avp.PLMN
	formList         // avp.List
	formStruct
)

const textHolders = "[]byte, string or bytes.Buffer"

var formats = [...]struct {
	key     string // in package avp
	least   int    // the size of the shortest payload
	number  types.BasicKind
	holders string
}{
	dict.Integer32:        {"Int32", 4, types.Int32, "int32"},
	dict.Enumerated:       {"Int32", 4, types.Int32, "int32, or a type made from it"},
	dict.Integer64:        {"Int64", 8, types.Int64, "int64"},
	dict.Unsigned32:       {"Uint32", 4, types.Uint32, "uint32"},
	dict.Unsigned64:       {"Uint64", 8, types.Uint64, "uint64"},
	dict.Float32:          {"Float32", 4, types.Float32, "float32"},
	dict.Float64:          {"Float64", 8, types.Float64, "float64"},
	dict.Time:             {key: "Time", least: 4, holders: "time.Time"},
	dict.Address:          {key: "Address", least: 6, holders: "netip.Addr or avp.Addr"},
	dict.Grouped:          {key: "Group", holders: "a struct with avp tags, or avp.List"},
	dict.OctetString:      {key: "Bytes", holders: "[]byte, string, bytes.Buffer, netip.Addr, netip.Prefix or avp.PLMN"},
	dict.UTF8String:       {key: "String", holders: textHolders},
	dict.DiameterURI:      {key: "String", holders: textHolders},
	dict.IPFilterRule:     {key: "String", holders: textHolders},
	dict.DiameterIdentity: {key: "Identity", holders: textHolders},
}

func formOf(t types.Type, format dict.Type) form {
	name := types.TypeString(types.Unalias(t), nil)
	type pair struct {
		name   string
		format dict.Type
	}
	switch (pair{name, format}) {
	case pair{"time.Time", dict.Time}:
		return formTime
	case pair{"net/netip.Addr", dict.Address}:
		return formIP
	case pair{avpPath + ".Addr", dict.Address}:
		return formAddress
	case pair{"net/netip.Addr", dict.OctetString}:
		return formBareIP
	case pair{"net/netip.Prefix", dict.OctetString}:
		return formPrefix
	case pair{avpPath + ".PLMN", dict.OctetString}:
		return formPLMN
	case pair{avpPath + ".List", dict.Grouped}:
		return formList
	}
	isText := format == dict.OctetString || formats[format].holders == textHolders
	switch under := t.Underlying().(type) {
	case *types.Basic:
		if under.Kind() == formats[format].number {
			return formNumber
		} else if isText && under.Kind() == types.String {
			return formString
		}
	case *types.Slice:
		if isText && isBytes(t) && name != avpPath+".AVP" && name != avpPath+".List" {
			return formView
		}
	case *types.Struct:
		if isText && name == "bytes.Buffer" {
			return formBuffer
		} else if format == dict.Grouped && (under.NumFields() == 0 || hasTags(under)) {
			return formStruct
		}
	}
	return formNone
}

func isBytes(t types.Type) bool {
	return types.Identical(t.Underlying(), types.NewSlice(types.Typ[types.Byte]))
}

func isInvalid(t types.Type) bool { return t.Underlying() == types.Typ[types.Invalid] }

func pointee(t types.Type) (_ types.Type, isPointer bool) {
	if p, ok := types.Unalias(t).(*types.Pointer); ok {
		return p.Elem(), true
	}
	return t, false
}
