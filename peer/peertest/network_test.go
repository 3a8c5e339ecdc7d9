package peertest

import (
	"errors"
	"io"
	"net"
	"os"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

func connect(t *testing.T, network *Network) (near, far *Peer) {
	listener, err := network.Listen(transport.URI{Hosts: []string{"b"}, Port: 3868})
	if err != nil {
		t.Fatal(err)
	}
	accepted := make(chan net.Conn)
	go func() {
		conn, _ := listener.Accept()
		accepted <- conn
	}()
	return Dial(t, network, "aaa://b:3868", "a", "realm"), New(t, <-accepted, "b", "realm")
}

func TestStallHoldsDataAndTheCloseUntilRestored(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var network Network
		near, far := connect(t, &network)
		network.Stall("b")
		_ = near.Conn.SetDeadline(time.Now().Add(time.Second))
		if n, err := near.Conn.Write(make([]byte, window+1)); n != window || !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("wrote %d: %v", n, err)
		}
		_ = near.Conn.Close()
		began := time.Now()
		time.AfterFunc(time.Minute, func() { network.Restore("b") })
		if data, err := io.ReadAll(far.Conn); len(data) != window || err != nil || time.Since(began) != time.Minute {
			t.Errorf("read %d after %v: %v", len(data), time.Since(began), err)
		}
	})
}

func TestCutLosesWhatIsInFlight(t *testing.T) {
	var network Network
	near, far := connect(t, &network)
	near.Send(near.CER(4))
	network.Cut("b")
	for _, p := range []*Peer{near, far} {
		if n, err := p.Conn.Read(make([]byte, 1)); n != 0 || !errors.Is(err, errReset) {
			t.Errorf("%s read %d: %v", p.host, n, err)
		}
	}
}

// doomed is a test that is meant to fail.
type doomed struct {
	testing.TB
	failed bool
}

func (d *doomed) Fatalf(string, ...any) {
	d.failed = true
	runtime.Goexit()
}

func TestStepThatCannotBeTakenFailsTheTest(t *testing.T) {
	for name, script := range map[string]func(near, far *Peer){
		"no message":          func(_, far *Peer) { far.Receive() },
		"another command":     func(near, far *Peer) { near.Send(near.CER()); far.Expect(wire.CodeDisconnectPeer) },
		"no close":            func(_, far *Peer) { far.ExpectClose() },
		"message, then close": func(near, far *Peer) { near.Send(near.CER()); _ = near.Conn.Close(); far.ExpectClose() },
		"nobody to send to":   func(near, far *Peer) { _ = near.Conn.Close(); far.Send(far.CER()) },
	} {
		synctest.Test(t, func(t *testing.T) {
			near, far := connect(t, new(Network))
			test, done := &doomed{TB: t}, make(chan struct{})
			far.tb = test
			go func() {
				defer close(done)
				script(near, far)
			}()
			if <-done; !test.failed {
				t.Errorf("%s: the test went on", name)
			}
		})
	}
}
