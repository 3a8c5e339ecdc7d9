package avp

// The base protocol's AVPs (RFC 6733 section 4.5).
var (
	UserName                    = String{Code: 1, Flags: Mandatory}
	Class                       = Bytes{Code: 25, Flags: Mandatory}
	SessionTimeout              = Uint32{Code: 27, Flags: Mandatory}
	ProxyState                  = Bytes{Code: 33, Flags: Mandatory}
	AcctSessionID               = Bytes{Code: 44, Flags: Mandatory}
	AcctMultiSessionID          = String{Code: 50, Flags: Mandatory}
	EventTimestamp              = Time{Code: 55, Flags: Mandatory}
	AcctInterimInterval         = Uint32{Code: 85, Flags: Mandatory}
	HostIPAddress               = Address{Code: 257, Flags: Mandatory}
	AuthApplicationID           = Uint32{Code: 258, Flags: Mandatory}
	AcctApplicationID           = Uint32{Code: 259, Flags: Mandatory}
	VendorSpecificApplicationID = Group{Code: 260, Flags: Mandatory}
	RedirectHostUsage           = Enum[Usage]{Code: 261, Flags: Mandatory}
	RedirectMaxCacheTime        = Uint32{Code: 262, Flags: Mandatory}
	SessionID                   = String{Code: 263, Flags: Mandatory}
	OriginHost                  = Identity{Code: 264, Flags: Mandatory}
	SupportedVendorID           = Uint32{Code: 265, Flags: Mandatory}
	VendorID                    = Uint32{Code: 266, Flags: Mandatory}
	FirmwareRevision            = Uint32{Code: 267}
	ResultCode                  = Uint32{Code: 268, Flags: Mandatory}
	ProductName                 = String{Code: 269}
	SessionBinding              = Uint32{Code: 270, Flags: Mandatory}
	SessionServerFailover       = Enum[FailoverPolicy]{Code: 271, Flags: Mandatory}
	MultiRoundTimeOut           = Uint32{Code: 272, Flags: Mandatory}
	DisconnectCause             = Enum[DisconnectReason]{Code: 273, Flags: Mandatory}
	AuthRequestType             = Enum[AuthType]{Code: 274, Flags: Mandatory}
	AuthGracePeriod             = Uint32{Code: 276, Flags: Mandatory}
	AuthSessionState            = Enum[SessionState]{Code: 277, Flags: Mandatory}
	OriginStateID               = Uint32{Code: 278, Flags: Mandatory}
	FailedAVP                   = Group{Code: 279, Flags: Mandatory}
	ProxyHost                   = Identity{Code: 280, Flags: Mandatory}
	ErrorMessage                = String{Code: 281}
	RouteRecord                 = Identity{Code: 282, Flags: Mandatory}
	DestinationRealm            = Identity{Code: 283, Flags: Mandatory}
	ProxyInfo                   = Group{Code: 284, Flags: Mandatory}
	ReAuthRequestType           = Enum[ReAuthType]{Code: 285, Flags: Mandatory}
	AccountingSubSessionID      = Uint64{Code: 287, Flags: Mandatory}
	AuthorizationLifetime       = Uint32{Code: 291, Flags: Mandatory}
	RedirectHost                = URI{Code: 292, Flags: Mandatory}
	DestinationHost             = Identity{Code: 293, Flags: Mandatory}
	ErrorReportingHost          = Identity{Code: 294}
	TerminationCause            = Enum[TerminationReason]{Code: 295, Flags: Mandatory}
	OriginRealm                 = Identity{Code: 296, Flags: Mandatory}
	ExperimentalResult          = Group{Code: 297, Flags: Mandatory}
	ExperimentalResultCode      = Uint32{Code: 298, Flags: Mandatory}
	InbandSecurityID            = Uint32{Code: 299, Flags: Mandatory}
	AccountingRecordType        = Enum[RecordType]{Code: 480, Flags: Mandatory}
	AccountingRealtimeRequired  = Enum[RealtimePolicy]{Code: 483, Flags: Mandatory}
	AccountingRecordNumber      = Uint32{Code: 485, Flags: Mandatory}
)

// The AVPs of explicit routing (RFC 6159 section 4.6). Its Proxy-Host is not
// the base protocol's.
var (
	ExplicitPathRecord = Group{Code: 35001, Vendor: 2011}
	ExplicitProxyRealm = Identity{Code: 35002, Vendor: 2011}
	ExplicitPath       = Group{Code: 35003, Vendor: 2011}
	ExplicitProxyHost  = Identity{Code: 35004, Vendor: 2011}
)

// RedirectRealm names a realm to try instead (RFC 7075 section 3.3).
var RedirectRealm = Identity{Code: 620}

// DRMP is a message's priority (RFC 7944 section 9.1).
var DRMP = Enum[Priority]{Code: 301}

// The AVPs of overload control (RFC 7683 section 7).
var (
	OCSupportedFeatures   = Group{Code: 621}
	OCFeatureVector       = Uint64{Code: 622}
	OCOLR                 = Group{Code: 623}
	OCSequenceNumber      = Uint64{Code: 624}
	OCValidityDuration    = Uint32{Code: 625}
	OCReportType          = Enum[ReportType]{Code: 626}
	OCReductionPercentage = Uint32{Code: 627}
)

// leastSize returns the size of the shortest payload that an AVP declared here
// can have, or 0 for any other.
func leastSize(id ID) int {
	if id.Vendor != 0 {
		return 0
	}
	switch id.Code {
	case SessionTimeout.Code, EventTimestamp.Code, AcctInterimInterval.Code, AuthApplicationID.Code,
		AcctApplicationID.Code, RedirectHostUsage.Code, RedirectMaxCacheTime.Code, SupportedVendorID.Code,
		VendorID.Code, FirmwareRevision.Code, ResultCode.Code, SessionBinding.Code,
		SessionServerFailover.Code, MultiRoundTimeOut.Code, DisconnectCause.Code, AuthRequestType.Code,
		AuthGracePeriod.Code, AuthSessionState.Code, OriginStateID.Code, ReAuthRequestType.Code,
		AuthorizationLifetime.Code, TerminationCause.Code, ExperimentalResultCode.Code,
		InbandSecurityID.Code, AccountingRecordType.Code, AccountingRealtimeRequired.Code,
		AccountingRecordNumber.Code, DRMP.Code, OCValidityDuration.Code, OCReportType.Code,
		OCReductionPercentage.Code:
		return 4
	case HostIPAddress.Code:
		return 6
	case AccountingSubSessionID.Code, OCFeatureVector.Code, OCSequenceNumber.Code:
		return 8
	}
	return 0
}
