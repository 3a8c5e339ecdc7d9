package wire

import "encoding/binary"

const (
	// HeaderSize is the size of a message without AVPs.
	HeaderSize = 20
	// MaxSize is the largest size that a header can state.
	MaxSize = 1<<24 - 4

	version    = 1
	lengthMask = 1<<24 - 1
)

// Flags are the command flags of a message header.
type Flags uint8

// The flags of RFC 6733 section 3.
const (
	FlagRequest       Flags = 0x80
	FlagProxiable     Flags = 0x40
	FlagError         Flags = 0x20
	FlagRetransmitted Flags = 0x10
)

// RelayApplication is the application id that stands for every application.
const RelayApplication = 0xffffffff

// Application is a Diameter application, as a node advertises it. Only ID
// appears in a header.
type Application struct {
	ID uint32
	// Vendor, if not 0, has it advertised in Vendor-Specific-Application-Id.
	Vendor uint32
	// Accounting has it advertised as Acct-Application-Id.
	Accounting bool
}

// Command is a request and its answer within one application.
type Command struct {
	Application Application
	Code        uint32
}

// The base protocol's command codes (RFC 6733 section 3.1).
const (
	CodeCapabilitiesExchange = 257
	CodeReAuth               = 258
	CodeAccounting           = 271
	CodeAbortSession         = 274
	CodeSessionTermination   = 275
	CodeDeviceWatchdog       = 280
	CodeDisconnectPeer       = 282
)

// Flags returns the command flags.
func (m *Message) Flags() Flags { return Flags(m.buf[4]) }

// SetFlags replaces the command flags.
func (m *Message) SetFlags(f Flags) { m.buf[4] = byte(f) }

// IsRequest reports whether the R bit is set.
func (m *Message) IsRequest() bool { return m.Flags()&FlagRequest != 0 }

// Is reports whether m is cmd's request or answer.
func (m *Message) Is(cmd Command) bool {
	return m.Code() == cmd.Code && m.Application() == cmd.Application.ID
}

// Code returns the command code.
func (m *Message) Code() uint32 { return binary.BigEndian.Uint32(m.buf[4:]) & lengthMask }

// Application returns the application id.
func (m *Message) Application() uint32 { return binary.BigEndian.Uint32(m.buf[8:]) }

// HopByHop returns the Hop-by-Hop identifier.
func (m *Message) HopByHop() uint32 { return binary.BigEndian.Uint32(m.buf[12:]) }

// SetHopByHop replaces the Hop-by-Hop identifier. A node does so itself.
func (m *Message) SetHopByHop(id uint32) { binary.BigEndian.PutUint32(m.buf[12:], id) }

// EndToEnd returns the End-to-End identifier.
func (m *Message) EndToEnd() uint32 { return binary.BigEndian.Uint32(m.buf[16:]) }

// SetEndToEnd replaces the End-to-End identifier.
func (m *Message) SetEndToEnd(id uint32) { binary.BigEndian.PutUint32(m.buf[16:], id) }

func (m *Message) setLength() { binary.BigEndian.PutUint32(m.buf, version<<24|uint32(len(m.buf))) }
