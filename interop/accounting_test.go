package interop

import (
	"bytes"
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/interop/internal/rival"
	"github.com/diamwire/diamwire/wire"
)

// This file is diamwire's version of the client and server that [rival.End] describes.

func accounting() wire.Command {
	return wire.Command{Application: wire.Application{ID: 3, Accounting: true}, Code: wire.CodeAccounting}
}

func serveRecords(n *diamwire.Node) {
	n.Handle(accounting(), func(_ context.Context, req, ans *wire.Message) error {
		number, err := avp.AccountingRecordNumber.Get(req.AVPs())
		if err != nil {
			return err
		}
		if number == rival.BusyRecord {
			return wire.TooBusy
		}
		var route [][]byte
		for host, err := range avp.RouteRecord.All(req.AVPs()) {
			if err != nil {
				return err
			}
			route = append(route, host)
		}
		ans.Add(req.Find(avp.AccountingRecordType.ID()).Field())
		ans.Add(avp.AccountingRecordNumber.With(number))
		ans.Add(req.Find(avp.UserName.ID()).Field())
		ans.Add(avp.AcctSessionID.With(bytes.Join(route, []byte(","))))
		return nil
	})
}

// sendRecords returns a line for each answer.
func sendRecords(t *testing.T, n *diamwire.Node) []string {
	lines := make([]string, rival.Records)
	var sending sync.WaitGroup
	for i := range lines {
		sending.Go(func() { lines[i] = sendRecord(t.Context(), n, i+1) })
	}
	sending.Wait()
	return lines
}

func sendRecord(ctx context.Context, n *diamwire.Node, number int) string {
	name := strings.Repeat("u", number*rival.NameStep)
	req := n.NewRequest(accounting(), fmt.Sprintf("%s;1;%d", clientHost, number))
	req.Add(avp.DestinationRealm.With(rig.RealmOf(serverHost)))
	req.Add(avp.AccountingRecordType.With(avp.EventRecord))
	req.Add(avp.AccountingRecordNumber.With(uint32(number)))
	req.Add(avp.UserName.With(name))
	ans, err := n.Do(ctx, req)
	if err != nil {
		return err.Error()
	}
	defer ans.Release()
	if ans.Flags()&wire.FlagError != 0 {
		return fmt.Sprintf("answer %s: error %d from %s", ans.SessionID(), ans.Result(), ans.OriginHost())
	}
	echoed, err := avp.AccountingRecordNumber.Get(ans.AVPs())
	if err != nil || int(echoed) != number || string(ans.Find(avp.UserName.ID()).Data()) != name {
		return fmt.Sprintf("answer %s has the wrong number or User-Name", ans.SessionID())
	}
	return fmt.Sprintf("answer %s: %d from %s via [%s]",
		ans.SessionID(), ans.Result(), ans.OriginHost(), ans.Find(avp.AcctSessionID.ID()).Data())
}

// wantedAnswers returns the lines of a client whose records arrived with these Route-Records.
func wantedAnswers(routeRecords string) []string {
	var lines []string
	for n := 1; n <= rival.Records; n++ {
		outcome := fmt.Sprintf("2001 from %s via [%s]", serverHost, routeRecords)
		if n == rival.BusyRecord {
			outcome = "error 3004 from " + serverHost
		}
		lines = append(lines, fmt.Sprintf("answer %s;1;%d: %s", clientHost, n, outcome))
	}
	return lines
}
