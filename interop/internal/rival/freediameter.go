package rival

import (
	"errors"

	"github.com/diamwire/diamwire/interop/internal/proc"
)

const freeDiameterConfig = `Identity = "{{.Host}}";
Realm = "{{.Realm}}";
{{if .Transport.StartsWithTLS}}Port = 0;
SecPort = {{.Listen.Port}};
{{else}}Port = {{.Listen.Port}};
SecPort = 0;
{{end}}{{if .Transport.IsSCTP}}No_TCP;{{else}}No_SCTP;{{end}}
No_IPv6;
TcTimer = 1;
{{if .Eager}}TwTimer = 6;{{end}}
{{if .Trace}}LoadExtension = "dbg_msg_dumps.fdx" : "0x0044";{{end}}
TLS_Cred = "{{.CertFile}}", "{{.KeyFile}}";
TLS_CA = "{{.CAFile}}";
LoadExtension = "acl_wl.fdx" : "{{.Dir}}/clients.conf";
ConnectPeer = "{{.ServerHost}}" {
	ConnectTo = "{{.Server.Addr}}";
	Port = {{.Server.Port}};
	{{if .Transport.IsInband}}TLS_old_method;{{else if not .Transport.StartsWithTLS}}No_TLS;{{end}}
};
`

// ALLOW_IPSEC is how freeDiameter admits a peer without TLS.
const freeDiameterClients = `{{range .Clients}}{{if $.Transport.IsInband}}ALLOW_OLD_TLS {{else if not $.Transport.StartsWithTLS}}ALLOW_IPSEC {{end}}{{.}}
{{end}}`

// FreeDiameter starts freeDiameterd, from the Debian packages freediameterd and
// freediameter-extensions. It cannot be told to listen on loopback alone, so
// the caller must be [Isolated]. It may not be listening yet on return.
func FreeDiameter(o proc.Options, r Relay) (*proc.Process, error) {
	if !Isolated() {
		return nil, errors.New("freeDiameter listens on every address, so it needs RunIsolated")
	}
	if _, err := r.render(o.Dir, "clients.conf", freeDiameterClients); err != nil {
		return nil, err
	}
	config, err := r.render(o.Dir, "freediameter.conf", freeDiameterConfig)
	if err != nil {
		return nil, err
	}
	if r.Trace {
		return proc.Start(o, "freeDiameterd", "-c", config)
	}
	return proc.Start(o, "freeDiameterd", "-qqq", "-c", config)
}
