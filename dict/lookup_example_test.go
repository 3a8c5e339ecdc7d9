package dict_test

import (
	"fmt"
	"log"

	"github.com/diamwire/diamwire/dict"
	"github.com/diamwire/diamwire/dict/tgpp"
)

func ExampleBuiltin() {
	d := dict.Builtin()
	def := d.AVP(tgpp.CancellationType.ID())
	fmt.Println(def.Name, def.Type, def.Values[2].Name)
	fmt.Println(d.ApplicationName(16777251), d.Command(16777251, 316).Name)
	fmt.Println(d.ResultName(10415, 5001))
	// Output:
	// Cancellation-Type Enumerated SUBSCRIPTION_WITHDRAWAL
	// S6a Update-Location
	// DIAMETER_ERROR_USER_UNKNOWN
}

func ExampleLoad() {
	d, err := dict.Load("testdata/acme.dict")
	if err != nil {
		log.Fatal(err)
	}
	for _, rule := range d.AVPNamed("Acme-Plan").Members.Rules {
		fmt.Println(d.AVP(rule.ID).Name, rule.Min, rule.Max)
	}
	// Output:
	// Acme-Plan-Id 1 1
	// Acme-Tier 0 1
}
