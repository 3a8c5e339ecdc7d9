// S6aserver is an HSS that answers Authentication-Information and
// Update-Location for two subscribers.
//
// Its vectors are stand-ins: fixed text of the right lengths, derived from no
// key. A USIM will refuse them.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict"
	"github.com/diamwire/diamwire/dict/nas"
	"github.com/diamwire/diamwire/dict/tgpp"
	"github.com/diamwire/diamwire/wire"
)

const maxVectors = 5

func main() {
	listen := flag.String("listen", "aaa://127.0.0.1:3868", "the address to listen on")
	host := flag.String("host", "hss.example.net", "our Origin-Host")
	flag.Parse()
	interrupted, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()

	node, err := diamwire.New(diamwire.Config{
		Host: *host, Realm: "example.net",
		Listen:   []string{*listen},
		Peers:    []diamwire.Peer{{Host: "*.example.net"}},
		Validate: dict.Validator{Dictionary: dict.Builtin()}.Validate,
	})
	if err != nil {
		log.Fatal(err)
	}
	subscribers := hss{
		"001010123456789": {apn: "internet", uplink: 50_000_000, downlink: 100_000_000},
		"001020123456789": {apn: "iot", uplink: 64_000, downlink: 64_000},
	}
	// These never block. With a database behind them, use Handle.
	node.HandleInline(tgpp.AuthenticationInformation, subscribers.authenticationInformation)
	node.HandleInline(tgpp.UpdateLocation, subscribers.updateLocation)
	if err := node.Start(); err != nil {
		log.Fatal(err)
	}
	fmt.Println("listening on", node.Addresses()[0])

	<-interrupted.Done()
	grace, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	if err := node.Shutdown(grace); err != nil {
		log.Print(err)
	}
}

// hss holds the subscribers by IMSI.
type hss map[string]subscriber

type subscriber struct {
	apn              string
	uplink, downlink uint32 // bits a second
}

// begin adds what every S6a answer needs, and finds the request's subscriber.
func (h hss) begin(req, ans *wire.Message) (subscriber, error) {
	ans.Add(avp.AuthSessionState.With(avp.NoStateMaintained))
	imsi, err := avp.UserName.Get(req.AVPs())
	if err != nil {
		return subscriber{}, err
	}
	found, ok := h[string(imsi)]
	if !ok {
		return subscriber{}, tgpp.ErrorUserUnknown // becomes an Experimental-Result
	}
	return found, nil
}

func (h hss) authenticationInformation(_ context.Context, req, ans *wire.Message) error {
	if _, err := h.begin(req, ans); err != nil {
		return err
	}
	wanted, ok, err := tgpp.RequestedEUTRANAuthenticationInfo.Find(req.AVPs())
	if err != nil {
		return err
	}
	if !ok {
		return tgpp.AuthenticationDataUnavailable // there are no UTRAN or GERAN vectors here
	}
	count, _, err := tgpp.NumberOfRequestedVectors.Find(wanted)
	if err != nil {
		return err
	}
	ans.Begin(tgpp.AuthenticationInfo)
	for i := range min(max(count, 1), maxVectors) {
		addStandInVector(ans, i+1)
	}
	ans.End()
	return nil
}

// addStandInVector is where a real HSS derives a vector from the subscriber's key.
func addStandInVector(ans *wire.Message, item uint32) {
	ans.Begin(tgpp.EUTRANVector)
	ans.Add(tgpp.ItemNumber.With(item))
	ans.Add(tgpp.RAND.WithString("stand-in RAND..."))
	ans.Add(tgpp.XRES.WithString("stand-in"))
	ans.Add(tgpp.AUTN.WithString("stand-in AUTN..."))
	ans.Add(tgpp.KASME.WithString("stand-in KASME, not a real key.."))
	ans.End()
}

func (h hss) updateLocation(_ context.Context, req, ans *wire.Message) error {
	s, err := h.begin(req, ans)
	if err != nil {
		return err
	}
	// A real HSS also records the MME here, and cancels the previous one.
	const separationIndication, defaultContext = 1, 1
	ans.Add(tgpp.ULAFlags.With(separationIndication))
	ans.Begin(tgpp.SubscriptionData)
	ans.Add(tgpp.SubscriberStatus.With(tgpp.SubscriberStatusServiceGranted))
	ans.Add(tgpp.NetworkAccessMode.With(tgpp.NetworkAccessModeOnlyPacket))
	s.addAMBR(ans)
	ans.Begin(tgpp.APNConfigurationProfile)
	ans.Add(tgpp.ContextIdentifier.With(defaultContext))
	ans.Add(tgpp.AllAPNConfigurationsIncludedIndicator.With(tgpp.AllAPNConfigurationsIncluded))
	s.addAPN(ans, defaultContext)
	ans.End()
	ans.End()
	return nil
}

func (s subscriber) addAPN(ans *wire.Message, id uint32) {
	ans.Begin(tgpp.APNConfiguration)
	ans.Add(tgpp.ContextIdentifier.With(id))
	ans.Add(tgpp.PDNType.With(tgpp.PDNTypeIPv4v6))
	ans.Add(nas.ServiceSelection.With(s.apn))
	ans.Begin(tgpp.EPSSubscribedQoSProfile)
	ans.Add(tgpp.QoSClassIdentifier.With(tgpp.QCI9))
	ans.Begin(tgpp.AllocationRetentionPriority)
	ans.Add(tgpp.PriorityLevel.With(8))
	ans.End()
	ans.End()
	s.addAMBR(ans)
	ans.End()
}

func (s subscriber) addAMBR(ans *wire.Message) {
	ans.Begin(tgpp.AMBR)
	ans.Add(tgpp.MaxRequestedBandwidthUL.With(s.uplink))
	ans.Add(tgpp.MaxRequestedBandwidthDL.With(s.downlink))
	ans.End()
}
