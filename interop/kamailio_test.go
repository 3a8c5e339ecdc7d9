package interop

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict/tgpp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/interop/internal/proc"
	"github.com/diamwire/diamwire/interop/internal/rival"
	"github.com/diamwire/diamwire/wire"
)

const (
	icscfHost, cxRelayHost, hssHost = "icscf.ims.example", "dra.ims.example", "hss.ims.example"
	imsRealm, imsUser               = "ims.example", "001010123456789"
)

// The route is found by the IMSI in Kamailio's own User-Name.
const cxRelay = `host = "dra.ims.example"
realm = "ims.example"
listen = ["aaa://%s"]
advertise = [{ application = 16777216, vendor = 10415 }]
peer = [{ host = "icscf.ims.example", origin_realms = ["ims.example"] }, { host = "hss.ims.example", connect = "aaa://%s" }]
route = [{ realm = "ims.example", imsi = ["00101"], peers = ["hss.ims.example"] }]
`

// Kamailio ignores the relay application, and sends only to a peer that advertises Cx with its vendor.
func TestKamailio(t *testing.T) {
	requireProgram(t, "kamailio", "kamailio")
	requireNamespace(t)
	if modules, _ := filepath.Glob("/usr/lib/*/kamailio/modules/ims_icscf.so"); len(modules) == 0 {
		missing(t, "ims_icscf.so is not installed: it is in the Debian package kamailio-ims-modules")
	}
	command := filepath.Join(t.TempDir(), "diamwire")
	build := exec.CommandContext(t.Context(), "go", "build", "-buildvcs=false", "-o", command, "./cmd/diamwire")
	build.Dir = ".."
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	var ports ports
	ports.used.Store(2000) // apart from the chains'

	for _, next := range []string{cxRelayHost, hssHost} {
		t.Run("to "+next, func(t *testing.T) {
			o, hssAddress := proc.Options{Dir: t.TempDir()}, ports.next()
			startHSS(t, hssAddress)
			icscf := rival.ICSCF{Host: icscfHost, Realm: imsRealm, SIP: ports.next(), PeerHost: next, Peer: hssAddress, DestinationRealm: imsRealm}
			path := "nothing"
			if next == cxRelayHost {
				icscf.Peer, path = ports.next(), icscfHost
				rig.Must(t, os.WriteFile(filepath.Join(o.Dir, "relay.toml"), fmt.Appendf(nil, cxRelay, icscf.Peer, hssAddress), 0o600))
				keep(t)(proc.Start(o, command, "run", "-config", "relay.toml"))
			}
			keep(t)(rival.Kamailio(o, icscf))
			if reply, want := register(t, icscf.SIP), "sip:"+imsUser+"@after."+path; !strings.Contains(reply, want) {
				t.Errorf("the REGISTER was not given %s:\n%s", want, reply)
			}
		})
	}
}

// keep has a process last until the test ends, and shows its log if that has failed.
func keep(t *testing.T) func(*proc.Process, error) {
	return func(p *proc.Process, err error) {
		rig.Must(t, err)
		t.Cleanup(func() {
			if p.Stop(syscall.SIGKILL); t.Failed() {
				t.Log(p.Log())
			}
		})
	}
}

// startHSS starts a server as the manual builds one. The S-CSCF that it names tells what it was sent.
func startHSS(t *testing.T, address netip.AddrPort) {
	config := diamwire.Config{Host: hssHost, Realm: imsRealm, Listen: []string{"aaa://" + address.String()}, Peers: []diamwire.Peer{{Host: "*." + imsRealm}}}
	rig.Start(t, config, func(n *diamwire.Node) {
		n.Handle(tgpp.UserAuthorization, func(_ context.Context, req, ans *wire.Message) error {
			user, _, _ := strings.Cut(string(req.Find(avp.UserName.ID()).Data()), "@")
			path := append(rig.Values(req, avp.RouteRecord.ID()), "nothing")
			ans.Echo(req, avp.VendorSpecificApplicationID.ID(), avp.AuthSessionState.ID())
			ans.Add(tgpp.ServerName.With("sip:" + user + "@after." + path[0]))
			return nil
		})
	})
}

// register sends a REGISTER until one gets 200, since Kamailio must first start and connect.
func register(t *testing.T, to netip.AddrPort) (reply string) {
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(to))
	rig.Must(t, err)
	defer conn.Close()
	const user = "sip:" + imsUser + "@" + imsRealm
	for try, room := 0, make([]byte, 4096); try < 120; try++ {
		// A write fails, like a read, while nothing listens.
		_, _ = conn.Write([]byte(strings.Join([]string{
			"REGISTER sip:" + imsRealm + " SIP/2.0",
			fmt.Sprintf("Via: SIP/2.0/UDP %s;branch=z9hG4bK%d", conn.LocalAddr(), try),
			"From: <" + user + ">;tag=1", "To: <" + user + ">", fmt.Sprint("Call-ID: call", try), "CSeq: 1 REGISTER",
			fmt.Sprintf("Contact: <sip:ue@%s>;expires=600", conn.LocalAddr()), "P-Visited-Network-ID: " + imsRealm,
			fmt.Sprintf(`Authorization: Digest username="%s@%s", realm="%[2]s", nonce="", uri="sip:%[2]s", response=""`, imsUser, imsRealm),
			"Max-Forwards: 70", "Content-Length: 0", "", "",
		}, "\r\n")))
		end := time.Now().Add(500 * time.Millisecond)
		rig.Must(t, conn.SetReadDeadline(end))
		for n, err := conn.Read(room); err == nil; n, err = conn.Read(room) {
			if reply = string(room[:n]); strings.HasPrefix(reply, "SIP/2.0 200") {
				return reply
			}
		}
		time.Sleep(time.Until(end))
	}
	t.Fatalf("no REGISTER got 200; the last reply was %q", reply)
	return ""
}
