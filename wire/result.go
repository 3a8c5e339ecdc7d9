package wire

import (
	"encoding/binary"
	"strconv"

	"github.com/diamwire/diamwire/avp"
)

// Result is a Result-Code. It is also an error, so that a handler can return one.
type Result uint32

// The result codes of RFC 6733 section 7.1, RFC 7075 and RFC 6159.
const (
	MultiRoundAuth          Result = 1001
	Success                 Result = 2001
	LimitedSuccess          Result = 2002
	CommandUnsupported      Result = 3001
	UnableToDeliver         Result = 3002
	RealmNotServed          Result = 3003
	TooBusy                 Result = 3004
	LoopDetected            Result = 3005
	RedirectIndication      Result = 3006
	ApplicationUnsupported  Result = 3007
	InvalidHdrBits          Result = 3008
	InvalidAVPBits          Result = 3009
	UnknownPeer             Result = 3010
	RealmRedirectIndication Result = 3011
	InvalidProxyPathStack   Result = 3501
	AuthenticationRejected  Result = 4001
	OutOfSpace              Result = 4002
	ElectionLost            Result = 4003
	ERNotAvailable          Result = 4501
	AVPUnsupported          Result = 5001
	UnknownSessionID        Result = 5002
	AuthorizationRejected   Result = 5003
	InvalidAVPValue         Result = 5004
	MissingAVP              Result = 5005
	ResourcesExceeded       Result = 5006
	ContradictingAVPs       Result = 5007
	AVPNotAllowed           Result = 5008
	AVPOccursTooManyTimes   Result = 5009
	NoCommonApplication     Result = 5010
	UnsupportedVersion      Result = 5011
	UnableToComply          Result = 5012
	InvalidBitInHeader      Result = 5013
	InvalidAVPLength        Result = 5014
	InvalidMessageLength    Result = 5015
	InvalidAVPBitCombo      Result = 5016
	NoCommonSecurity        Result = 5017
)

var resultNames = [...]struct {
	code Result
	name string
}{
	{MultiRoundAuth, "MULTI_ROUND_AUTH"},
	{Success, "SUCCESS"},
	{LimitedSuccess, "LIMITED_SUCCESS"},
	{CommandUnsupported, "COMMAND_UNSUPPORTED"},
	{UnableToDeliver, "UNABLE_TO_DELIVER"},
	{RealmNotServed, "REALM_NOT_SERVED"},
	{TooBusy, "TOO_BUSY"},
	{LoopDetected, "LOOP_DETECTED"},
	{RedirectIndication, "REDIRECT_INDICATION"},
	{ApplicationUnsupported, "APPLICATION_UNSUPPORTED"},
	{InvalidHdrBits, "INVALID_HDR_BITS"},
	{InvalidAVPBits, "INVALID_AVP_BITS"},
	{UnknownPeer, "UNKNOWN_PEER"},
	{RealmRedirectIndication, "REALM_REDIRECT_INDICATION"},
	{InvalidProxyPathStack, "INVALID_PROXY_PATH_STACK"},
	{AuthenticationRejected, "AUTHENTICATION_REJECTED"},
	{OutOfSpace, "OUT_OF_SPACE"},
	{ElectionLost, "ELECTION_LOST"},
	{ERNotAvailable, "ER_NOT_AVAILABLE"},
	{AVPUnsupported, "AVP_UNSUPPORTED"},
	{UnknownSessionID, "UNKNOWN_SESSION_ID"},
	{AuthorizationRejected, "AUTHORIZATION_REJECTED"},
	{InvalidAVPValue, "INVALID_AVP_VALUE"},
	{MissingAVP, "MISSING_AVP"},
	{ResourcesExceeded, "RESOURCES_EXCEEDED"},
	{ContradictingAVPs, "CONTRADICTING_AVPS"},
	{AVPNotAllowed, "AVP_NOT_ALLOWED"},
	{AVPOccursTooManyTimes, "AVP_OCCURS_TOO_MANY_TIMES"},
	{NoCommonApplication, "NO_COMMON_APPLICATION"},
	{UnsupportedVersion, "UNSUPPORTED_VERSION"},
	{UnableToComply, "UNABLE_TO_COMPLY"},
	{InvalidBitInHeader, "INVALID_BIT_IN_HEADER"},
	{InvalidAVPLength, "INVALID_AVP_LENGTH"},
	{InvalidMessageLength, "INVALID_MESSAGE_LENGTH"},
	{InvalidAVPBitCombo, "INVALID_AVP_BIT_COMBO"},
	{NoCommonSecurity, "NO_COMMON_SECURITY"},
}

// Error returns the code, and its name if it is one of this package's.
func (r Result) Error() string {
	s := strconv.FormatUint(uint64(r), 10)
	for _, known := range &resultNames {
		if known.code == r {
			return s + " DIAMETER_" + known.name
		}
	}
	return s
}

// IsSuccess reports whether r is 2xxx.
func (r Result) IsSuccess() bool { return r/1000 == 2 }

// IsProtocolError reports whether r is 3xxx, which goes with the E bit.
func (r Result) IsProtocolError() bool { return r/1000 == 3 }

// ExperimentalResult is a vendor's result code (RFC 6733 section 7.6). It is
// also an error, so that a handler can return one.
type ExperimentalResult struct {
	Vendor uint32
	Code   Result
}

// Error returns the code and its vendor.
func (r ExperimentalResult) Error() string {
	return strconv.FormatUint(uint64(r.Code), 10) + " of vendor " + strconv.FormatUint(uint64(r.Vendor), 10)
}

// Result returns the Result-Code, or without one the Experimental-Result-Code,
// or 0 if neither can be read.
func (m *Message) Result() Result {
	if data := m.data(slotResultCode); len(data) == 4 {
		return Result(binary.BigEndian.Uint32(data))
	}
	return m.ExperimentalResult().Code
}

// Failure returns nil for an answer with a 2xxx result. Otherwise it returns the
// [Result] or, without a Result-Code, the [ExperimentalResult], so that
// [errors.Is] tells a vendor's code from the same number of the IETF's.
func (m *Message) Failure() error {
	result := m.Result()
	if result.IsSuccess() {
		return nil
	}
	if experimental := m.ExperimentalResult(); m.index[slotResultCode] == 0 && experimental.Code != 0 {
		return experimental
	}
	return result
}

// ExperimentalResult returns the Experimental-Result, or zero if none can be read.
func (m *Message) ExperimentalResult() ExperimentalResult {
	members := m.indexed(slotExperimentalResult).List()
	code, ok, _ := avp.ExperimentalResultCode.Find(members)
	if !ok {
		return ExperimentalResult{}
	}
	vendor, _, _ := avp.VendorID.Find(members)
	return ExperimentalResult{vendor, Result(code)}
}

// SetResult sets the Result-Code, and the E bit to go with it.
func (m *Message) SetResult(r Result) {
	if f := avp.ResultCode.With(uint32(r)); m.index[slotResultCode] == 0 && m.depth == 0 {
		m.Add(f)
	} else {
		m.Set(f)
	}
	m.markError(r)
}

// SetExperimentalResult sets the Experimental-Result, and the E bit to go with it.
func (m *Message) SetExperimentalResult(r ExperimentalResult) {
	var members [24]byte
	m.Set(avp.ExperimentalResult.With(avp.Append(members[:0],
		avp.VendorID.With(r.Vendor), avp.ExperimentalResultCode.With(uint32(r.Code)))))
	m.markError(r.Code)
}

func (m *Message) markError(r Result) {
	flags := m.Flags() &^ FlagError
	if r.IsProtocolError() {
		flags |= FlagError
	}
	m.SetFlags(flags)
}
