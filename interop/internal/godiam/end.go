package godiam

import (
	"crypto/tls"
	"fmt"
	"log"
	"net"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"
	"github.com/fiorix/go-diameter/v4/diam/datatype"
	"github.com/fiorix/go-diameter/v4/diam/dict"
	"github.com/fiorix/go-diameter/v4/diam/sm"

	"github.com/diamwire/diamwire/interop/internal/rival"
)

type end struct{ rival.End }

// RunEnd is the whole of a process that does what [rival.End] describes, for one link.
func RunEnd(settings rival.End) error {
	e := end{settings}
	stop, left := make(chan os.Signal, 1), make(chan struct{})
	signal.Notify(stop, syscall.SIGTERM)

	conn, err := e.link(e.newNode(left))
	if err != nil {
		return err
	}
	fmt.Println("up")
	watchdog, poll := time.Tick(time.Second), time.Tick(50*time.Millisecond)
	for {
		select {
		case <-watchdog:
			if e.Eager {
				send(conn, e.addOrigin(diam.NewRequest(diam.DeviceWatchdog, 0, dict.Default)))
			}
		case <-poll:
			if os.Remove(rival.Trigger) == nil {
				for n := 1; n <= rival.Records; n++ {
					send(conn, e.record(n))
				}
			}
		case <-stop:
			send(conn, add(e.addOrigin(diam.NewRequest(diam.DisconnectPeer, 0, dict.Default)),
				ietf(avp.DisconnectCause, datatype.Enumerated(0))))
		case <-left:
			return nil
		}
	}
}

// newNode closes left when its DPR has been answered.
func (e end) newNode(left chan<- struct{}) *sm.StateMachine {
	node := sm.New(&sm.Settings{
		OriginHost:  datatype.DiameterIdentity(e.Host),
		OriginRealm: datatype.DiameterIdentity(e.Realm),
		ProductName: "go-diameter",
		OnDWR:       func(diam.Conn, *diam.Message) { fmt.Println("received DWR") },
	})
	node.HandleFunc("ACR", e.answer)
	node.HandleFunc("ACA", logAnswer)
	node.HandleFunc("DWA", func(_ diam.Conn, m *diam.Message) { fmt.Println("received DWA", result(m)) })
	node.HandleFunc("DPR", func(c diam.Conn, m *diam.Message) {
		fmt.Println("received DPR")
		send(c, e.addOrigin(m.Answer(diam.Success)))
	})
	node.HandleFunc("DPA", func(_ diam.Conn, m *diam.Message) {
		fmt.Println("received DPA", result(m))
		close(left)
	})
	go func() {
		for report := range node.ErrorReports() {
			log.Print(report)
		}
	}()
	return node
}

// link dials or accepts a connection, and exchanges capabilities.
func (e end) link(node *sm.StateMachine) (diam.Conn, error) {
	address := e.Address.String()
	secure, err := e.TLS(e.PeerHost)
	if err != nil {
		return nil, err
	}
	if e.DestinationRealm == "" {
		listener, err := net.Listen("tcp", address)
		if err != nil {
			return nil, err
		}
		if e.Transport == rival.TLS {
			listener = tls.NewListener(listener, secure)
		}
		go func() { log.Fatal(diam.Serve(listener, node)) }()
		return <-node.HandshakeNotify(), nil
	}
	conn, err := net.Dial("tcp", address)
	if err != nil {
		return nil, err
	}
	if e.Transport == rival.TLS {
		conn = tls.Client(conn, secure)
	}
	client := NewClient(node)
	client.AuthApplicationID = nil
	client.AcctApplicationID = []*diam.AVP{ietf(avp.AcctApplicationID, datatype.Unsigned32(diam.BASE_ACCOUNTING_APP_ID))}
	return client.NewConn(conn, address)
}

func (e end) addOrigin(m *diam.Message) *diam.Message {
	return add(m, ietf(avp.OriginHost, datatype.DiameterIdentity(e.Host)), ietf(avp.OriginRealm, datatype.DiameterIdentity(e.Realm)))
}

func userName(record int) datatype.UTF8String {
	return datatype.UTF8String(strings.Repeat("u", record*rival.NameStep))
}

func (e end) record(n int) *diam.Message {
	m := diam.NewRequest(diam.Accounting, diam.BASE_ACCOUNTING_APP_ID, dict.Default)
	m.Header.CommandFlags |= diam.ProxiableFlag
	add(m, ietf(avp.SessionID, datatype.UTF8String(fmt.Sprintf("%s;1;%d", e.Host, n))))
	return add(e.addOrigin(m),
		ietf(avp.DestinationRealm, datatype.DiameterIdentity(e.DestinationRealm)),
		ietf(avp.AccountingRecordType, datatype.Enumerated(1)),
		ietf(avp.AccountingRecordNumber, datatype.Unsigned32(n)),
		ietf(avp.UserName, userName(n)))
}

func (e end) answer(c diam.Conn, req *diam.Message) {
	ans := e.addOrigin(add(req.Answer(0), ietf(avp.SessionID, Find[datatype.UTF8String](req.AVP, avp.SessionID))))
	if Find[datatype.Unsigned32](req.AVP, avp.AccountingRecordNumber) == rival.BusyRecord {
		ans.Header.CommandFlags |= diam.ErrorFlag
		send(c, add(ans, ietf(avp.ResultCode, datatype.Unsigned32(diam.TooBusy))))
		return
	}
	var route []string
	for _, a := range req.AVP {
		switch a.Code {
		case avp.AccountingRecordType, avp.AccountingRecordNumber, avp.UserName:
			ans.AddAVP(a)
		case avp.RouteRecord:
			route = append(route, string(a.Data.Serialize()))
		}
	}
	send(c, add(ans,
		ietf(avp.ResultCode, datatype.Unsigned32(diam.Success)),
		ietf(acctSessionID, datatype.OctetString(strings.Join(route, ",")))))
}

const acctSessionID = 44

func logAnswer(_ diam.Conn, m *diam.Message) {
	session := string(Find[datatype.UTF8String](m.AVP, avp.SessionID))
	from := string(Find[datatype.DiameterIdentity](m.AVP, avp.OriginHost))
	n := int(Find[datatype.Unsigned32](m.AVP, avp.AccountingRecordNumber))
	switch {
	case m.Header.CommandFlags&diam.ErrorFlag != 0:
		fmt.Printf("answer %s: error %d from %s\n", session, result(m), from)
	case !strings.HasSuffix(session, fmt.Sprint(";", n)) || Find[datatype.UTF8String](m.AVP, avp.UserName) != userName(n):
		fmt.Printf("answer %s has the wrong number or User-Name\n", session)
	default:
		fmt.Printf("answer %s: %d from %s via [%s]\n", session, result(m), from, string(Find[datatype.OctetString](m.AVP, acctSessionID)))
	}
}

func result(m *diam.Message) uint32 { return uint32(Find[datatype.Unsigned32](m.AVP, avp.ResultCode)) }
