package route_test

import (
	"fmt"
	"log"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// A report goes from a server to a client, which spares its urgent requests.
func ExampleReactor() {
	client, now := route.NewReactor(100, 1), time.Now()
	var server route.Reporter
	server.SetReduction(30, now)

	req := wire.NewRequest(wire.Command{Application: wire.Application{ID: 4}, Code: 272})
	defer req.Release()
	req.Add(avp.DestinationHost.With("ocs.example.net"))
	route.AnnounceOverload(req)

	ans := wire.NewAnswer(req, "ocs.example.net", "example.net")
	defer ans.Release()
	server.Report(req, ans, now)
	if err := client.Learn(req, ans, now); err != nil {
		log.Print(err)
	}

	throttled := make(map[avp.Priority]float64)
	for range 5000 {
		for _, priority := range []avp.Priority{2, 10} {
			if client.Throttle(req, priority, now) {
				throttled[priority]++
			}
		}
	}
	fmt.Printf("urgent %.0f%%, ordinary %.0f%%\n", throttled[2]/50, throttled[10]/50)
	// Output: urgent 0%, ordinary 60%
}
