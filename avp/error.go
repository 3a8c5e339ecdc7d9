package avp

import (
	"slices"
	"strconv"
)

// Result codes of RFC 6733 section 7.1.5. Package wire names them for users.
const (
	unsupported   = 5001
	invalidValue  = 5004
	missing       = 5005
	notAllowed    = 5008
	tooManyTimes  = 5009
	invalidLength = 5014
)

// Error blames one AVP. Returned by a handler, it becomes the answer's
// Result-Code and Failed-AVP.
type Error struct {
	// Result is the Result-Code that reports this fault.
	Result uint32
	// Failed is the content for Failed-AVP. It is a copy, so it outlives the message.
	Failed AVP
	// Offset is where a list broke, in bytes from its start, and 0 for other faults.
	Offset int
}

// Error names the AVP and its fault.
func (e *Error) Error() string {
	fault := "is refused"
	switch e.Result {
	case unsupported:
		fault = "is not supported"
	case invalidValue:
		fault = "has an invalid value"
	case missing:
		fault = "is missing"
	case notAllowed:
		fault = "is not allowed"
	case tooManyTimes:
		fault = "occurs too many times"
	case invalidLength:
		fault = "has an invalid length"
	}
	return e.Failed.ID().String() + " " + fault + " (" + strconv.FormatUint(uint64(e.Result), 10) + ")"
}

// Invalid returns the error that refuses f's value with 5004.
func Invalid(f Field) error { return &Error{Result: invalidValue, Failed: f.encode()} }

// Missing returns the error that reports an absent AVP with 5005. The example
// should hold its type's zero value.
func Missing(example Field) error { return &Error{Result: missing, Failed: example.encode()} }

func blame(result uint32, a AVP) error { return &Error{Result: result, Failed: slices.Clone(a)} }
