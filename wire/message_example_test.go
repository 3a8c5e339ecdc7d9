package wire_test

import (
	"fmt"
	"log"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict/cc"
	"github.com/diamwire/diamwire/wire"
)

func exampleCCR() *wire.Message {
	m := wire.NewRequest(cc.CreditControl)
	m.Add(avp.SessionID.With("pgw.example.net;1;1"))
	m.Add(cc.CCRequestType.With(cc.InitialRequest))
	for _, group := range []uint32{100, 200} {
		m.Begin(cc.MultipleServicesCreditControl)
		m.Add(cc.RatingGroup.With(group))
		m.End()
	}
	return m
}

func ExampleMessage_AVPs() {
	show := func(m *wire.Message) error {
		kind, err := cc.CCRequestType.Get(m.AVPs()) // required
		if err != nil {
			return err
		}
		user, present, err := avp.UserName.Find(m.AVPs()) // optional
		if err != nil {
			return err
		}
		fmt.Printf("type %d, user %q, %v\n", kind, user, present)

		for service, err := range cc.MultipleServicesCreditControl.All(m.AVPs()) { // repeated
			if err != nil {
				return err
			}
			group, err := cc.RatingGroup.Get(service) // a group is a list too
			if err != nil {
				return err
			}
			fmt.Println("rating group", group)
		}
		return nil
	}

	m := exampleCCR()
	defer m.Release()
	if err := show(m); err != nil {
		log.Print(err)
	}
	// Output:
	// type 1, user "", false
	// rating group 100
	// rating group 200
}

func ExampleMessage_Begin() {
	tariffZone := avp.Uint32{Code: 1, Vendor: 32473, Flags: avp.Mandatory} // a key of your own

	m := wire.NewRequest(cc.CreditControl)
	defer m.Release()
	m.Add(tariffZone.With(7))
	m.Begin(cc.SubscriptionID)
	m.Add(cc.SubscriptionIDType.With(cc.EndUserIMSI))
	m.Add(cc.SubscriptionIDData.With("001010123456789"))
	m.End()

	fmt.Println(m.Len(), m.Err())
	// Output: 80 <nil>
}

func ExampleMessage_AddTo() {
	m := exampleCCR()
	defer m.Release()

	id := cc.MultipleServicesCreditControl.ID()
	m.AddTo(m.Find(id), cc.ValidityTime.With(600))

	// That edit ended every view, so find the group again.
	group, err := m.Find(id).List().Find(cc.RatingGroup.ID())
	if err == nil && group != nil {
		m.Replace(group, cc.RatingGroup.With(300))
	}

	fmt.Println(cc.RatingGroup.Get(m.Find(id).List()))
	fmt.Println(cc.ValidityTime.Get(m.Find(id).List()))
	// Output:
	// 300 <nil>
	// 600 <nil>
}

func ExampleMessage_Clone() {
	m := exampleCCR()

	id := string(m.SessionID()) // a copy of one value
	kept := m.Clone()           // a copy of the message
	defer kept.Release()
	m.Release()

	fmt.Println(id, string(kept.SessionID()))
	// Output: pgw.example.net;1;1 pgw.example.net;1;1
}

func ExampleMessage_Err() {
	m := wire.NewRequest(cc.CreditControl)
	defer m.Release()
	m.End()
	m.Add(avp.UserName.With("ignored after the first error"))
	fmt.Println(m.Has(avp.UserName.ID()), m.Err())
	// Output: false wire: End without Begin
}
