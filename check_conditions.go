package diamwire

import (
	"fmt"
	"strings"

	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/route"
)

// checkConditions finds a condition that no request can meet, or a field that its action ignores.
func checkConditions(field string, r *route.Route, maySend func(host string) bool) error {
	switch {
	case r.Result != 0 && r.Action != route.Reject:
		return wrong(field+".Result", "only a route that rejects has a result")
	case r.Result != 0 && (r.Result < 3000 || r.Result > 5999):
		return wrong(field+".Result", "a failure is from 3000 to 5999, not %d", uint32(r.Result))
	case r.Action == route.Reject && len(r.Peers)+len(r.Standby) > 0:
		return wrong(field+".Peers", "a route that rejects has no peers")
	case r.AddressedToAgent && r.Action != route.Relay:
		return wrong(field+".AddressedToAgent", "only a route that relays can take the agent's requests")
	case len(r.From) > 0 && r.Action == route.Send:
		return wrong(field+".From", "the route is for the node's own requests, which come from no peer")
	}
	if err := checkDigits(field+".IMSI", r.IMSI); err != nil {
		return err
	}
	if err := checkDigits(field+".MSISDN", r.MSISDN); err != nil {
		return err
	}
	for i, p := range r.UEAddresses {
		switch field := fmt.Sprintf("%s.UEAddresses[%d]", field, i); {
		case !p.IsValid():
			return wrong(field, "is not a range of addresses")
		case p.Addr().Is4In6():
			return wrong(field, "%v can never match; write an IPv4 range as IPv4", p)
		case p != p.Masked():
			return wrong(field, "%v has bits set past its length; the range is %v", p, p.Masked())
		}
	}
	for i, code := range r.Commands {
		if code == 0 || code >= 1<<24 || local.IsLinkCommand(code) {
			return wrong(fmt.Sprintf("%s.Commands[%d]", field, i), "%d can never match: it is not the code of a command that is routed", code)
		}
	}
	for i, host := range r.From {
		field := fmt.Sprintf("%s.From[%d]", field, i)
		if err := checkPatterns(field, host); err != nil {
			return err
		}
		if !maySend(host) {
			return wrong(field, "%q can never match: it is not among the peers", host)
		}
	}
	return nil
}

func checkDigits(field string, prefixes []string) error {
	const longest = 15
	for i, p := range prefixes {
		if p == "" || len(p) > longest || strings.Trim(p, "0123456789") != "" {
			return wrong(fmt.Sprintf("%s[%d]", field, i), "%.40q is not a prefix of 1 to %d digits", p, longest)
		}
	}
	return nil
}

// checkReachable takes routes that are each valid.
func checkReachable(routes []route.Route) error {
	index, by := route.NewTable(routes).Unreachable()
	if index < 0 {
		return nil
	}
	r, field := &routes[index], fmt.Sprintf("Routes[%d].Realm", index)
	switch {
	case routes[by].Action == route.Reject && r.Action != route.Reject:
		return wrong(field, "the route can never match: route number %d rejects its requests", by+1)
	case len(r.IMSI)+len(r.MSISDN)+len(r.UEAddresses)+len(r.Commands)+len(r.From) == 0:
		return wrong(field, "an earlier route has the same realm, %q, and application", r.Realm)
	}
	return wrong(field, "the route can never match: earlier ones, such as route number %d, take all its requests", by+1)
}
