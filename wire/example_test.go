package wire_test

import (
	"bytes"
	"fmt"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/wire"
)

var creditControl = wire.Command{Application: wire.Application{ID: 4}, Code: 272}

func ExampleNewRequest() {
	services := avp.Group{Code: 456, Flags: avp.Mandatory}
	ratingGroup := avp.Uint32{Code: 432, Flags: avp.Mandatory}

	req := wire.NewRequest(creditControl)
	defer req.Release()
	req.Add(avp.SessionID.With("pgw.example;1;1"))
	req.Begin(services)
	req.Add(ratingGroup.With(100))
	req.End()
	fmt.Println(req.Len(), req.Err())
	// Output: 64 <nil>
}

func ExampleNewAnswer() {
	req := wire.NewRequest(creditControl)
	defer req.Release()
	req.Add(avp.SessionID.With("pgw.example;1;1"))

	ans := wire.NewAnswer(req, "ocs.example", "example")
	defer ans.Release()
	ans.SetResult(wire.Success)
	fmt.Printf("%s from %s: %v\n", ans.SessionID(), ans.OriginHost(), ans.Result())
	// Output: pgw.example;1;1 from ocs.example: 2001 DIAMETER_SUCCESS
}

func ExampleParse() {
	m, err := wire.Parse([]byte("\x01\x00\x00\x20\x80\x00\x01\x18\x00\x00\x00\x00\x00\x00\x00\x01\x00\x00\x00\x02" +
		"\x00\x00\x01\x08\x40\x00\x00\x0bmme\x00"))
	if err != nil {
		fmt.Println(err)
		return
	}
	defer m.Release()
	fmt.Printf("command %d from %s\n", m.Code(), m.OriginHost())
	// Output: command 280 from mme
}

func ExampleMessage_Set() {
	m := wire.NewRequest(creditControl)
	defer m.Release()
	m.Add(avp.DestinationHost.With("ocs.old.example"))
	m.Add(avp.DestinationRealm.With("old.example"))

	m.Set(avp.DestinationRealm.With("another.example"))
	m.RemoveAll(avp.DestinationHost.ID())
	fmt.Printf("%q %q\n", m.DestinationHost(), m.DestinationRealm())
	// Output: "" "another.example"
}

func ExampleMessage_Replace() {
	m := wire.NewRequest(creditControl)
	defer m.Release()
	m.Begin(avp.ProxyInfo)
	m.Add(avp.ProxyHost.With("inside.example"))
	m.End()

	host, _ := m.Find(avp.ProxyInfo.ID()).List().Find(avp.ProxyHost.ID())
	m.Replace(host, avp.ProxyHost.With("edge.example"))

	// An edit ends all views, so look again.
	name, err := avp.ProxyHost.Get(m.Find(avp.ProxyInfo.ID()).List())
	fmt.Println(string(name), err, m.Err())
	// Output: edge.example <nil> <nil>
}

func ExampleReader() {
	var stream bytes.Buffer
	for _, session := range []string{"one", "two"} {
		m := wire.NewRequest(creditControl)
		m.Add(avp.SessionID.With(session))
		stream.Write(m.Bytes())
		m.Release()
	}

	r := wire.NewReader(&stream, 1<<20)
	for {
		m, err := r.Next()
		if err != nil {
			fmt.Println(err)
			return
		}
		fmt.Printf("%s\n", m.SessionID())
		m.Release()
	}
	// Output:
	// one
	// two
	// EOF
}
