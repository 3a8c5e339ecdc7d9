package avp

// Priority is a value of [DRMP], from 0, the most urgent, to 15.
type Priority int32

// Usage is a value of [RedirectHostUsage].
type Usage int32

// The values of [RedirectHostUsage].
const (
	DontCache           Usage = 0
	AllSession          Usage = 1
	AllRealm            Usage = 2
	RealmAndApplication Usage = 3
	AllApplication      Usage = 4
	AllHost             Usage = 5
	AllUser             Usage = 6
)

// DisconnectReason is a value of [DisconnectCause].
type DisconnectReason int32

// The values of [DisconnectCause].
const (
	Rebooting            DisconnectReason = 0
	Busy                 DisconnectReason = 1
	DoNotWantToTalkToYou DisconnectReason = 2
)

// AuthType is a value of [AuthRequestType].
type AuthType int32

// The values of [AuthRequestType].
const (
	AuthenticateOnly      AuthType = 1
	AuthorizeOnly         AuthType = 2
	AuthorizeAuthenticate AuthType = 3
)

// SessionState is a value of [AuthSessionState].
type SessionState int32

// The values of [AuthSessionState].
const (
	StateMaintained   SessionState = 0
	NoStateMaintained SessionState = 1
)

// ReAuthType is a value of [ReAuthRequestType].
type ReAuthType int32

// The values of [ReAuthRequestType].
const (
	ReAuthAuthorizeOnly         ReAuthType = 0
	ReAuthAuthorizeAuthenticate ReAuthType = 1
)

// FailoverPolicy is a value of [SessionServerFailover].
type FailoverPolicy int32

// The values of [SessionServerFailover].
const (
	RefuseService        FailoverPolicy = 0
	TryAgain             FailoverPolicy = 1
	AllowService         FailoverPolicy = 2
	TryAgainAllowService FailoverPolicy = 3
)

// TerminationReason is a value of [TerminationCause].
type TerminationReason int32

// The values of [TerminationCause].
const (
	Logout             TerminationReason = 1
	ServiceNotProvided TerminationReason = 2
	BadAnswer          TerminationReason = 3
	Administrative     TerminationReason = 4
	LinkBroken         TerminationReason = 5
	AuthExpired        TerminationReason = 6
	UserMoved          TerminationReason = 7
	SessionTimedOut    TerminationReason = 8
)

// RecordType is a value of [AccountingRecordType].
type RecordType int32

// The values of [AccountingRecordType].
const (
	EventRecord   RecordType = 1
	StartRecord   RecordType = 2
	InterimRecord RecordType = 3
	StopRecord    RecordType = 4
)

// RealtimePolicy is a value of [AccountingRealtimeRequired].
type RealtimePolicy int32

// The values of [AccountingRealtimeRequired].
const (
	DeliverAndGrant RealtimePolicy = 1
	GrantAndStore   RealtimePolicy = 2
	GrantAndLose    RealtimePolicy = 3
)

// ReportType is a value of [OCReportType].
type ReportType int32

// The values of [OCReportType].
const (
	HostReport  ReportType = 0
	RealmReport ReportType = 1
)
