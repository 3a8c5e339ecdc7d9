package discover

import (
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"time"
)

const (
	dnsPort         = 53
	defaultAttempts = 2
	defaultTimeout  = 2 * time.Second

	// These are from resolv.conf(5).
	fileServers     = 3
	fileTimeout     = 5 * time.Second
	fileMaxTimeout  = 30
	fileMaxAttempts = 5
)

// nameServers says whom to ask, and how.
type nameServers struct {
	servers  []netip.AddrPort
	timeout  time.Duration
	attempts int
	rotate   bool
	onlyTCP  bool
	noAAAA   bool
}

// serversIn reads a resolv.conf. Realms and hosts are whole names, so its search list is not used.
func serversIn(path string) (nameServers, error) {
	text, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nameServers{}, fmt.Errorf("no name server is set: %w", err)
	}
	n := nameServers{timeout: fileTimeout, attempts: defaultAttempts}
	for line := range strings.Lines(strings.TrimPrefix(string(text), "\ufeff")) {
		if comment := strings.IndexAny(line, "#;"); comment >= 0 {
			line = line[:comment]
		}
		switch words := strings.Fields(line); {
		case len(words) < 2:
		case words[0] == "nameserver" && len(n.servers) < fileServers:
			if ip, err := netip.ParseAddr(words[1]); err == nil {
				n.servers = append(n.servers, netip.AddrPortFrom(ip, dnsPort))
			}
		case words[0] == "options":
			for _, option := range words[1:] {
				n.setOption(option)
			}
		}
	}
	if len(n.servers) == 0 {
		n.servers = []netip.AddrPort{
			netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), dnsPort), netip.AddrPortFrom(netip.IPv6Loopback(), dnsPort),
		}
	}
	return n, nil
}

func (n *nameServers) setOption(option string) {
	name, value, _ := strings.Cut(option, ":")
	switch number, err := strconv.Atoi(value); {
	case name == "timeout" && err == nil:
		n.timeout = time.Duration(min(max(number, 1), fileMaxTimeout)) * time.Second
	case name == "attempts" && err == nil:
		n.attempts = min(max(number, 1), fileMaxAttempts)
	case option == "rotate":
		n.rotate = true
	case option == "use-vc":
		n.onlyTCP = true
	case option == "no-aaaa":
		n.noAAAA = true
	}
}
