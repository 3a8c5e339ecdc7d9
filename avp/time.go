package avp

import (
	"iter"
	"time"
)

// A Time counts seconds from 1900. Values without the top bit belong to the
// era that starts in 2036 (RFC 6733 section 4.3.1), which gives 1968 to 2104.
const (
	secondsTo1970 = 2208988800
	earliestTime  = 1<<31 - secondsTo1970
)

// Time is the [Key] of a Time AVP: whole seconds from 1968 to 2104, read as UTC.
type Time Key

// ID returns the code and vendor.
func (k Time) ID() ID { return Key(k).ID() }

// Get reads a required AVP.
func (k Time) Get(l List) (time.Time, error) { return get(Key(k), l, 4, decodeTime) }

// Find reads an optional AVP.
func (k Time) Find(l List) (time.Time, bool, error) { return find(Key(k), l, 4, decodeTime) }

// All reads a repeated AVP.
func (k Time) All(l List) iter.Seq2[time.Time, error] { return all(Key(k), l, 4, decodeTime) }

// Decode reads a, whatever its id.
func (Time) Decode(a AVP) (time.Time, error) { return decodeTime(a) }

// With makes the field that writes v.
func (k Time) With(v time.Time) Field {
	unix := v.Unix()
	if unix < earliestTime || unix >= earliestTime+1<<32 {
		return Key(k).invalid(4)
	}
	return Key(k).number32(uint32(unix + secondsTo1970))
}

func decodeTime(a AVP) (time.Time, error) {
	seconds, err := decode32[uint32](a)
	if err != nil {
		return time.Time{}, err
	}
	return time.Unix(earliestTime+int64(seconds-1<<31), 0).UTC(), nil
}
