package avp

import (
	"encoding/binary"
	"iter"
	"math"
)

// Uint32 is the [Key] of an Unsigned32 AVP.
type Uint32 Key

// ID returns the code and vendor.
func (k Uint32) ID() ID { return Key(k).ID() }

// Get reads a required AVP.
func (k Uint32) Get(l List) (uint32, error) { return get(Key(k), l, 4, decode32[uint32]) }

// Find reads an optional AVP.
func (k Uint32) Find(l List) (uint32, bool, error) { return find(Key(k), l, 4, decode32[uint32]) }

// All reads a repeated AVP.
func (k Uint32) All(l List) iter.Seq2[uint32, error] { return all(Key(k), l, 4, decode32[uint32]) }

// Decode reads a, whatever its id.
func (Uint32) Decode(a AVP) (uint32, error) { return decode32[uint32](a) }

// With makes the field that writes v.
func (k Uint32) With(v uint32) Field { return Key(k).number32(v) }

// Uint64 is the [Key] of an Unsigned64 AVP.
type Uint64 Key

// ID returns the code and vendor.
func (k Uint64) ID() ID { return Key(k).ID() }

// Get reads a required AVP.
func (k Uint64) Get(l List) (uint64, error) { return get(Key(k), l, 8, decode64[uint64]) }

// Find reads an optional AVP.
func (k Uint64) Find(l List) (uint64, bool, error) { return find(Key(k), l, 8, decode64[uint64]) }

// All reads a repeated AVP.
func (k Uint64) All(l List) iter.Seq2[uint64, error] { return all(Key(k), l, 8, decode64[uint64]) }

// Decode reads a, whatever its id.
func (Uint64) Decode(a AVP) (uint64, error) { return decode64[uint64](a) }

// With makes the field that writes v.
func (k Uint64) With(v uint64) Field { return Key(k).number64(v) }

// Int32 is the [Key] of an Integer32 AVP.
type Int32 Key

// ID returns the code and vendor.
func (k Int32) ID() ID { return Key(k).ID() }

// Get reads a required AVP.
func (k Int32) Get(l List) (int32, error) { return get(Key(k), l, 4, decode32[int32]) }

// Find reads an optional AVP.
func (k Int32) Find(l List) (int32, bool, error) { return find(Key(k), l, 4, decode32[int32]) }

// All reads a repeated AVP.
func (k Int32) All(l List) iter.Seq2[int32, error] { return all(Key(k), l, 4, decode32[int32]) }

// Decode reads a, whatever its id.
func (Int32) Decode(a AVP) (int32, error) { return decode32[int32](a) }

// With makes the field that writes v.
func (k Int32) With(v int32) Field { return Key(k).number32(uint32(v)) }

// Int64 is the [Key] of an Integer64 AVP.
type Int64 Key

// ID returns the code and vendor.
func (k Int64) ID() ID { return Key(k).ID() }

// Get reads a required AVP.
func (k Int64) Get(l List) (int64, error) { return get(Key(k), l, 8, decode64[int64]) }

// Find reads an optional AVP.
func (k Int64) Find(l List) (int64, bool, error) { return find(Key(k), l, 8, decode64[int64]) }

// All reads a repeated AVP.
func (k Int64) All(l List) iter.Seq2[int64, error] { return all(Key(k), l, 8, decode64[int64]) }

// Decode reads a, whatever its id.
func (Int64) Decode(a AVP) (int64, error) { return decode64[int64](a) }

// With makes the field that writes v.
func (k Int64) With(v int64) Field { return Key(k).number64(uint64(v)) }

// Enum is the [Key] of an Enumerated AVP whose values have type T. Values
// without a name are read like any other.
type Enum[T ~int32] Key

// ID returns the code and vendor.
func (k Enum[T]) ID() ID { return Key(k).ID() }

// Get reads a required AVP.
func (k Enum[T]) Get(l List) (T, error) { return get(Key(k), l, 4, decode32[T]) }

// Find reads an optional AVP.
func (k Enum[T]) Find(l List) (T, bool, error) { return find(Key(k), l, 4, decode32[T]) }

// All reads a repeated AVP.
func (k Enum[T]) All(l List) iter.Seq2[T, error] { return all(Key(k), l, 4, decode32[T]) }

// Decode reads a, whatever its id.
func (Enum[T]) Decode(a AVP) (T, error) { return decode32[T](a) }

// With makes the field that writes v.
func (k Enum[T]) With(v T) Field { return Key(k).number32(uint32(v)) }

// Float32 is the [Key] of a Float32 AVP.
type Float32 Key

// ID returns the code and vendor.
func (k Float32) ID() ID { return Key(k).ID() }

// Get reads a required AVP.
func (k Float32) Get(l List) (float32, error) { return get(Key(k), l, 4, decodeFloat32) }

// Find reads an optional AVP.
func (k Float32) Find(l List) (float32, bool, error) { return find(Key(k), l, 4, decodeFloat32) }

// All reads a repeated AVP.
func (k Float32) All(l List) iter.Seq2[float32, error] { return all(Key(k), l, 4, decodeFloat32) }

// Decode reads a, whatever its id.
func (Float32) Decode(a AVP) (float32, error) { return decodeFloat32(a) }

// With makes the field that writes v.
func (k Float32) With(v float32) Field { return Key(k).number32(math.Float32bits(v)) }

// Float64 is the [Key] of a Float64 AVP.
type Float64 Key

// ID returns the code and vendor.
func (k Float64) ID() ID { return Key(k).ID() }

// Get reads a required AVP.
func (k Float64) Get(l List) (float64, error) { return get(Key(k), l, 8, decodeFloat64) }

// Find reads an optional AVP.
func (k Float64) Find(l List) (float64, bool, error) { return find(Key(k), l, 8, decodeFloat64) }

// All reads a repeated AVP.
func (k Float64) All(l List) iter.Seq2[float64, error] { return all(Key(k), l, 8, decodeFloat64) }

// Decode reads a, whatever its id.
func (Float64) Decode(a AVP) (float64, error) { return decodeFloat64(a) }

// With makes the field that writes v.
func (k Float64) With(v float64) Field { return Key(k).number64(math.Float64bits(v)) }

func decode32[T ~int32 | ~uint32](a AVP) (T, error) {
	data := a.List()
	if len(data) != 4 {
		return 0, blame(invalidLength, a)
	}
	return T(binary.BigEndian.Uint32(data)), nil
}

func decode64[T int64 | uint64](a AVP) (T, error) {
	data := a.List()
	if len(data) != 8 {
		return 0, blame(invalidLength, a)
	}
	return T(binary.BigEndian.Uint64(data)), nil
}

func decodeFloat32(a AVP) (float32, error) {
	bits, err := decode32[uint32](a)
	return math.Float32frombits(bits), err
}

func decodeFloat64(a AVP) (float64, error) {
	bits, err := decode64[uint64](a)
	return math.Float64frombits(bits), err
}
