package rival

import (
	"errors"
	"strings"
	"syscall"
	"time"

	"github.com/diamwire/diamwire/interop/internal/proc"
)

// The extensions are in the order of their dependencies. The last dumps the dictionary on SIGUSR2.
const freeDiameterDictionaries = `Identity = "{{.Host}}";
Realm = "{{.Realm}}";
Port = 13868;
SecPort = 0;
No_SCTP;
No_IPv6;
TLS_Cred = "{{.CertFile}}", "{{.KeyFile}}";
TLS_CA = "{{.CAFile}}";
LoadExtension = "dict_nasreq.fdx";
LoadExtension = "dict_eap.fdx";
LoadExtension = "dict_dcca.fdx";
LoadExtension = "dict_dcca_3gpp.fdx";
LoadExtension = "dict_nas_mipv6.fdx";
LoadExtension = "dict_rfc5777.fdx";
LoadExtension = "dict_mip6a.fdx";
LoadExtension = "dict_mip6i.fdx";
LoadExtension = "dict_sip.fdx";
LoadExtension = "dbg_monitor.fdx";
`

// FreeDiameterDictionary returns a log in which freeDiameterd lists all that its
// dictionary extensions define. The caller must be [Isolated].
func FreeDiameterDictionary(o proc.Options) (string, error) {
	if !Isolated() {
		return "", errors.New("freeDiameter listens on every address, so it needs RunIsolated")
	}
	config, err := Relay{Host: "names.example.net", Realm: "example.net"}.render(o.Dir, "names.conf", freeDiameterDictionaries)
	if err != nil {
		return "", err
	}
	p, err := proc.Start(o, "freeDiameterd", "-dd", "-c", config)
	if err != nil {
		return "", err
	}
	defer p.Stop(syscall.SIGKILL)
	await := func(text string) error {
		for deadline := time.Now().Add(time.Minute); !strings.Contains(p.Log(), text); time.Sleep(20 * time.Millisecond) {
			if time.Now().After(deadline) {
				return p.Explain(errors.New("freeDiameterd did not log " + text))
			}
		}
		return nil
	}
	if err := await("daemon initialized"); err != nil {
		return "", err
	}
	if err := syscall.Kill(p.PID(), syscall.SIGUSR2); err != nil {
		return "", err
	}
	err = await(": statistics}")
	return p.Log(), err
}
