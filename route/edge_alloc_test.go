//go:build !race

package route

import (
	"testing"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/wire"
)

func TestEdgeAllocs(t *testing.T) {
	routes, cases := matchCases()
	table, realms := NewTable(routes), []string{"*.example"}
	for _, c := range append(cases, matchCase{2, "", only(avp.UserName.With("000101999999@MCC001.example"))}) {
		req := bare(t, append(c.fields, avp.OriginHost.With("h"), avp.OriginRealm.With("R.example"), avp.DestinationRealm.With("Home.example"))...)
		wantFreeRewrite(t, "matching and screening", req, func(m *wire.Message) {
			if table.Match(m, c.from) != c.want || table.Rejects(m, m.DestinationRealm(), c.from) < 0 || Screen(m, realms) != nil {
				t.Fatal("the wrong verdict")
			}
		})
	}
	h := NewHiding("dra", []string{"*.home"}, map[string]string{"mme.home": "node"})
	for _, req := range []*wire.Message{
		bare(t, avp.SessionID.With("mme.home;1"), avp.OriginHost.With("mme.home")),
		bare(t, avp.SessionID.With("MME.home;1"), avp.OriginHost.With("mme.home"), avp.ErrorMessage.With("at db.home"), pathOf("mme.home", "db.home", "dra")),
	} {
		wantFreeRewrite(t, "hiding", req, func(m *wire.Message) {
			if h.Hide(m) != nil || string(m.OriginHost()) != "node" || h.Restore(m) != nil {
				t.Fatal("it was not hidden")
			}
		})
	}
}
