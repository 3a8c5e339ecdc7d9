package daemon

import (
	"os"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/daemon/internal/config"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/wire"
)

// TestTheRoamingEdgePage runs the page's file through each row of its table, and then reloads it.
func TestTheRoamingEdgePage(t *testing.T) {
	const s6a, ulr, clr, ours, theirs = 16777251, 316, 317, "001010123456789", "999990123456789"
	page, err := os.ReadFile("../docs/edge.md")
	rig.Must(t, err)
	_, text, _ := strings.Cut(strings.ReplaceAll(string(page), "\r\n", "\n"), "```toml\n")
	text, _, _ = strings.Cut(text, "```")
	path := writeConfig(t, text)
	file, err := config.Load(path)
	rig.Must(t, err)
	rig.Must(t, file.Doubts())
	rig.InLab(t, func(l rig.Lab) {
		file.Node.Network = l.Network
		log := new(rig.Log)
		d, err := newDaemon(path, file, log.Logger())
		rig.Must(l, err)
		rig.Must(l, d.node.Start()) // without the admin port, which is a real socket
		l.Cleanup(func() { _ = d.node.Shutdown(l.Context()) })
		join := func(host string) *peertest.Peer { return l.Join(file.Node.Listen[0], host, s6a) }
		mme, other, hss1, partner := join("mme1.home.example"), join("mme2.home.example"), join("hss1.home.example"), join("dea.partner.example")
		// ask returns the request as a server got it, if it is to get it, and the answer.
		ask := func(from, server *peertest.Peer, code uint32, want wire.Result, fields ...avp.Field) (req, ans *wire.Message) {
			l.Helper()
			req = from.Request(rig.Command(s6a, code))
			for _, f := range fields {
				req.Set(f)
			}
			if from.Send(req); server != nil {
				req = server.Expect(code)
				server.Send(server.Answer(req, wire.Success))
			}
			ans = from.Expect(code)
			rig.WantResult(l, ans, want)
			return req, ans
		}
		home, abroad, nodeA := rig.ToRealm("home.example"), rig.ToRealm("partner.example"), rig.ToHost("node-a.home.example")

		_, ans := ask(partner, hss1, ulr, wire.Success, home, avp.UserName.With(ours))
		rig.Equal(l, "the answer's origin", string(ans.OriginHost()), "node-b.home.example")
		req, _ := ask(mme, partner, ulr, wire.Success, abroad, avp.SessionID.With("mme1.home.example;1"))
		rig.Equal(l, "pseudonyms", strings.Count(string(req.Bytes()), "node-a.home.example"), 3)
		ask(partner, mme, clr, wire.Success, home, nodeA, avp.UserName.With(theirs))
		ask(partner, nil, clr, wire.AuthorizationRejected, home, nodeA, avp.UserName.With(ours))
		ask(partner, nil, clr, wire.AuthorizationRejected, home, nodeA, avp.OriginHost.With("hss1.home.example"))
		for range 500 - 2 {
			ask(partner, nil, ulr, wire.UnableToDeliver, home, avp.UserName.With(theirs))
		}
		ask(partner, nil, ulr, wire.TooBusy, home, avp.UserName.With(ours))
		ask(other, nil, ulr, wire.UnableToComply, abroad)

		text = strings.NewReplacer("rate ", "# rate ", "[317, ", "[", "16777251", "16777216", "\nrealm  =", "\norigin_state_id = 7\nrealm =").Replace(text)
		rig.Must(l, os.WriteFile(path, []byte(text+`"mme2.home.example" = "node-d.home.example"`), 0o600))
		d.reload(l.Context())
		req, _ = ask(other, partner, ulr, wire.Success, abroad)
		rig.Equal(l, "the new pseudonym", string(req.OriginHost()), "node-d.home.example")
		ask(partner, mme, clr, wire.Success, home, nodeA, avp.UserName.With(ours))
		late := l.Dial(file.Node.Listen[0], "hss2.home.example")
		cea := late.Exchange(late.CER(s6a))
		application, _ := avp.AuthApplicationID.Get(cea.Find(avp.VendorSpecificApplicationID.ID()).List())
		stateID, _ := avp.OriginStateID.Get(cea.AVPs())
		rig.Equal(l, "what is advertised", [2]uint32{application, stateID}, [2]uint32{16777216, 7})
		if synctest.Wait(); strings.Contains(log.String(), "restart") || !strings.Contains(log.String(), `names \"mme2.home.example\"`) {
			l.Errorf("the log is:\n%s", log)
		}
	})
}
