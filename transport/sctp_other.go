//go:build !linux

package transport

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"runtime"
)

var errNoSCTP = fmt.Errorf("SCTP on %s: %w; use TCP, or run on Linux", runtime.GOOS, errors.ErrUnsupported)

func (System) dialSCTP(context.Context, URI, []netip.Addr) (net.Conn, error) { return nil, errNoSCTP }

func (System) listenSCTP(URI) (net.Listener, error) { return nil, errNoSCTP }
