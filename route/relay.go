package route

import (
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/wire"
)

// Record appends the Route-Record that names the peer a request came from
// (RFC 6733 section 6.1.9).
func Record(req *wire.Message, previousHop string) { req.Add(avp.RouteRecord.With(previousHop)) }

// Visited reports whether a Route-Record names host. For the node itself that
// is a loop (section 6.1.3); a next hop like that is skipped (section 6.1.7).
func Visited(req *wire.Message, host string) bool {
	return req.Has(avp.RouteRecord.ID()) && recorded(req, host)
}

func recorded(req *wire.Message, host string) bool {
	for name, err := range avp.RouteRecord.All(req.From(avp.RouteRecord.ID())) {
		if err == nil && fold.Equal(name, host) {
			return true
		}
	}
	return false
}

// RemoveProxyInfo removes an answer's last Proxy-Info, if that is the one that
// host added to the request (section 6.2.2).
func RemoveProxyInfo(ans *wire.Message, host string) {
	var last avp.AVP
	for a, err := range ans.From(avp.ProxyInfo.ID()).All() {
		if err == nil && a.ID() == avp.ProxyInfo.ID() {
			last = a
		}
	}
	if owner, ok, _ := avp.ProxyHost.Find(last.List()); ok && fold.Equal(owner, host) {
		ans.Remove(last)
	}
}
