package user

import (
	"bytes"
	"net/netip"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict/cc"
	"github.com/diamwire/diamwire/wire"
)

// The generated file must import its own packages under other names.
var errors, binary = 1, 2

type Name string

type Origin struct {
	Host  Name   `avp:"Origin-Host"`
	Realm []byte `json:"realm" avp:"Origin-Realm,omitempty"`
}

// Every has each form that a field can have.
type Every struct {
	Origin
	I32     int32                 `avp:"Acme-I32,omitempty"`
	I64     int64                 `avp:"Acme-I64,omitempty"`
	F32     float32               `avp:"Acme-F32,omitempty"`
	F64     *float64              `avp:"Acme-F64"`
	Last    []uint64              `avp:"Acme-Last"`
	Type    cc.CCRequestTypeValue `avp:"CC-Request-Type,omitempty"`
	Time    time.Time             `avp:"Event-Timestamp,omitempty"`
	User    bytes.Buffer          `avp:"User-Name,omitempty"`
	IPs     []netip.Addr          `avp:"Host-IP-Address"`
	Any     avp.Addr              `avp:"SGSN-Address,omitempty"`
	UE      netip.Addr            `avp:"Framed-IP-Address,omitempty"`
	Prefix  netip.Prefix          `avp:"Framed-IPv6-Prefix,omitempty"`
	Network avp.PLMN              `avp:"Visited-PLMN-Id,omitempty"`
	Failed  avp.List              `avp:"Failed-AVP,omitempty"`
	Records [][]byte              `avp:"Route-Record"`
	Text    *string               `avp:"Error-Message"`
	Classes []*[]byte             `avp:"Class"`
	Result  wire.Result           `avp:"Result-Code,omitempty"`
	Own     int
	Skipped int `avp:"-"`
}

type Units struct {
	Seconds *uint32 `avp:"CC-Time"`
	Octets  uint64  `avp:"CC-Total-Octets"`
}

type CCR struct {
	Session  []byte `avp:"Session-Id"`
	Services []struct {
		Requested *struct{} `avp:"Requested-Service-Unit"`
		Granted   *Units    `avp:"Granted-Service-Unit"`
		Used      []*Units  `avp:"Used-Service-Unit"`
	} `avp:"Multiple-Services-Credit-Control,min=1,max=2"`
	Number *uint32 `avp:"CC-Request-Number"`
	spare  spareCCR
}

// A package calls its methods before they have been written.
func read(m *wire.Message) error { return new(CCR).Decode(m.AVPs()) }
