package discover

import (
	"slices"
	"strconv"
	"strings"

	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/wire"
)

// A service is what the service field of a NAPTR record offers.
type service struct {
	extended    bool // it names an application (RFC 6408 section 3)
	application uint32
	protocols   []string // none stands for all
}

// parseService reports false for a service that is not Diameter.
func parseService(field string) (s service, ok bool) {
	tags := strings.Split(fold.Lower(field), ":")
	switch s.protocols = tags[1:]; tags[0] {
	case "aaa":
		return s, true
	case "aaa+d2t": // RFC 3588 section 11.6
		return service{protocols: []string{TCP.protocol()}}, true
	case "aaa+d2s":
		return service{protocols: []string{SCTP.protocol()}}, true
	}
	digits, ok := strings.CutPrefix(tags[0], "aaa+ap")
	id, err := strconv.ParseUint(digits, 10, 32)
	s.extended, s.application = true, uint32(id)
	return s, ok && err == nil && digits == strconv.FormatUint(id, 10)
}

func (s service) serves(application uint32) bool {
	return s.extended && (s.application == application || s.application == wire.RelayApplication)
}

// among returns those of the transports that the service offers.
func (s service) among(transports []Transport) []Transport {
	return slices.DeleteFunc(slices.Clone(transports), func(t Transport) bool {
		return len(s.protocols) > 0 && !slices.Contains(s.protocols, t.protocol())
	})
}

func (t Transport) protocol() string {
	return [...]string{TLS: "diameter.tls.tcp", TCP: "diameter.tcp", SCTP: "diameter.sctp"}[t]
}

func (t Transport) srvPrefix() string {
	return [...]string{TLS: "_diameters._tcp.", TCP: "_diameter._tcp.", SCTP: "_diameter._sctp."}[t]
}

func (t Transport) defaultPort() uint16 {
	return [...]uint16{TLS: 5868, TCP: 3868, SCTP: 3868}[t]
}

// domainName returns name in lower case without a final dot, if it is fit to be
// asked for, dialled and logged.
func domainName(name string) (string, bool) {
	name = fold.Lower(strings.TrimSuffix(name, "."))
	for label := range strings.SplitSeq(name, ".") {
		if label == "" || len(label) > 63 || strings.Trim(label, "abcdefghijklmnopqrstuvwxyz0123456789-_") != "" {
			return "", false
		}
	}
	return name, len(name) <= 253
}

// withoutService strips the labels such as "_diameter._tcp", which no certificate has.
func withoutService(name string) string {
	for strings.HasPrefix(name, "_") {
		_, name, _ = strings.Cut(name, ".")
	}
	return name
}
