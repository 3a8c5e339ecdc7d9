package rival

import (
	"net/netip"
	"os"
	"path/filepath"

	"github.com/diamwire/diamwire/interop/internal/proc"
)

// ICSCF describes a Kamailio that turns each SIP REGISTER into a Cx UAR, by cdp's
// ordinary routing. It answers 200, with the S-CSCF that the UAA named as the
// header X-Chosen. Without a peer for the request, it answers with a failure.
type ICSCF struct {
	Host, Realm      string
	SIP              netip.AddrPort // over UDP
	PeerHost         string
	Peer             netip.AddrPort
	DestinationRealm string
}

const kamailioConfig = `#!KAMAILIO
debug = 2
children = 1
disable_tcp = yes
auto_aliases = no
dns_cache_init = no
use_dns_cache = no
listen = udp:{{.SIP}}

loadmodule "tm.so"
loadmodule "sl.so"
loadmodule "pv.so"
loadmodule "kex.so"
loadmodule "textops.so"
loadmodule "db_text.so"
loadmodule "cdp.so"
loadmodule "cdp_avp.so"
loadmodule "ims_icscf.so"

modparam("cdp", "config_file", "{{.Dir}}/cdp.xml")
modparam("ims_icscf", "db_url", "text://{{.Dir}}/db")
modparam("ims_icscf", "cxdx_dest_realm", "{{.DestinationRealm}}")

request_route {
	if (!I_perform_user_authorization_request("UAA", "0")) {
		send_reply("500", "No UAR");
	}
	exit;
}

route[UAA] {
	if ($avp(s:uaa_return_code) == 1 && I_scscf_select("0")) {
		append_to_reply("X-Chosen: $ru $du\r\n");
		t_reply("200", "OK");
	}
}
`

const cdpConfig = `<?xml version="1.0" encoding="UTF-8"?>
<DiameterPeer FQDN="{{.Host}}" Realm="{{.Realm}}" Vendor_Id="10415" Product_Name="cdp"
	AcceptUnknownPeers="0" DropUnknownOnDisconnect="1" Tc="2" Workers="1" QueueLength="8" TransactionTimeout="5">
	<Peer FQDN="{{.PeerHost}}" Realm="{{.DestinationRealm}}" port="{{.Peer.Port}}"/>
	<Auth id="16777216" vendor="10415"/>
	<SupportedVendor vendor="10415"/>
	<DefaultRoute FQDN="{{.PeerHost}}" metric="10"/>
</DiameterPeer>
`

// Kamailio starts kamailio, from the Debian packages kamailio and
// kamailio-ims-modules. cdp finds a peer only by its name, so it gets a hosts
// file in a mount namespace of its own. The caller must be [Isolated].
func Kamailio(o proc.Options, c ICSCF) (*proc.Process, error) {
	if err := os.MkdirAll(filepath.Join(o.Dir, "db"), 0o700); err != nil {
		return nil, err
	}
	for name, text := range map[string]string{
		"kamailio.cfg":           kamailioConfig,
		"cdp.xml":                cdpConfig,
		"hosts":                  "{{.Peer.Addr}} localhost {{.PeerHost}} {{.Host}}\n",
		"db/version":             "table_name(string) table_version(int)\n",
		"db/nds_trusted_domains": "id(int,auto) trusted_domain(string)\n1:{{.Realm}}\n",
		"db/s_cscf":              "id(int,auto) name(string) s_cscf_uri(string)\n1:spare:sip\\:spare.{{.Realm}}\n",
		"db/s_cscf_capabilities": "id(int,auto) id_s_cscf(int) capability(int)\n1:1:0\n",
	} {
		if _, err := render(o.Dir, name, text, struct {
			ICSCF
			Dir string
		}{c, o.Dir}); err != nil {
			return nil, err
		}
	}
	// With a namespace of processes too, its children end when it does.
	return proc.Start(o, "unshare", "--mount", "--pid", "--fork", "--kill-child", "sh", "-c",
		`PATH=$PATH:/usr/sbin; mount --bind hosts /etc/hosts && exec kamailio -DD -E -f kamailio.cfg -Y "$PWD"`)
}
