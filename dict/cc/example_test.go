package cc_test

import (
	"fmt"
	"log"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict/cc"
	"github.com/diamwire/diamwire/wire"
)

func Example() {
	req := wire.NewRequest(cc.CreditControl)
	defer req.Release()
	req.Add(cc.CCRequestType.With(cc.InitialRequest))
	req.Add(cc.MultipleServicesCreditControl.With(avp.Append(nil, cc.RatingGroup.With(100))))

	for service, err := range cc.MultipleServicesCreditControl.All(req.AVPs()) {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(cc.RatingGroup.Get(service))
	}
	// Output: 100 <nil>
}
