package limits

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/wire"
)

func TestMessageAndHandshakeSize(t *testing.T) {
	for name, c := range map[string]struct {
		limit int
		begin func(lab) (*rig.Node, *peertest.Peer, *wire.Message)
	}{
		"CER": {64 << 10, func(l lab) (*rig.Node, *peertest.Peer, *wire.Message) {
			n, p := l.start(diamwire.Config{}), l.dial(peerHost)
			return n, p, p.CER(4)
		}},
		"CEA": {64 << 10, func(l lab) (*rig.Node, *peertest.Peer, *wire.Message) {
			n, p, cer := l.dialled()
			return n, p, p.CEA(cer, 4)
		}},
		"open link": {1 << 20, func(l lab) (*rig.Node, *peertest.Peer, *wire.Message) {
			n, p := l.start(diamwire.Config{}), l.join(peerHost)
			return n, p, p.Request(wire.Command{Code: wire.CodeDeviceWatchdog})
		}},
	} {
		t.Run(name, func(t *testing.T) {
			bothSides(t, func(l lab, over int) {
				n, p, m := c.begin(l)
				if rig.PadTo(m, c.limit+4*over); over == 0 {
					p.Send(m)
					if m.IsRequest() {
						rig.Equal(l, "its answer", p.Expect(m.Code()).Result(), wire.Success)
					}
					n.Await(peerHost)
					return
				}
				began := time.Now()
				if _, err := p.Conn.Write(m.Bytes()[:wire.HeaderSize]); err != nil {
					l.Fatal(err)
				}
				p.ExpectClose()
				rig.Equal(l, "the time from the header alone to the close", time.Since(began), 0)
				n.WantLogged(fmt.Sprint("limit of ", c.limit))
			})
		})
	}
}

func TestHandshakeTime(t *testing.T) {
	finish := func(l lab, n *rig.Node, p *peertest.Peer, m *wire.Message, over int) {
		time.Sleep(10*time.Second + time.Duration(2*over-1)*time.Millisecond)
		_, err := p.Conn.Write(m.Bytes())
		if rig.Equal(l, "closed", err != nil, over == 1); over == 0 {
			n.Await(peerHost)
		}
	}
	t.Run("CER", func(t *testing.T) {
		bothSides(t, func(l lab, over int) {
			n, p := l.start(diamwire.Config{}), l.dial(peerHost)
			finish(l, n, p, p.CER(4), over)
		})
	})
	t.Run("CEA", func(t *testing.T) {
		bothSides(t, func(l lab, over int) {
			n, p, cer := l.dialled()
			finish(l, n, p, p.CEA(cer, 4), over)
		})
	})
}

func TestHandshakes(t *testing.T) {
	bothSides(t, func(l lab, over int) {
		n := l.start(diamwire.Config{})
		var waiting []*peertest.Peer
		for range 5120 + over {
			waiting = append(waiting, l.dial(peerHost))
		}
		synctest.Wait()
		_, err := waiting[0].Conn.Write(waiting[0].CER(4).Bytes()[:1])
		rig.Equal(l, "the oldest is closed", err != nil, over == 1)
		rig.Equal(l, "lines that name the limit", strings.Count(n.Log.String(), "Limits.Handshakes"), over)
		rig.Equal(l, "the second oldest's CEA", waiting[1].Exchange(waiting[1].CER(4)).Result(), wire.Success)
	})
}

func TestWriteWithoutProgress(t *testing.T) {
	bothSides(t, func(l lab, over int) {
		n, p, cer := l.dialled()
		p.Send(p.CEA(cer, 4))
		n.Await(peerHost)
		l.offer(n, 1, 1<<20, realm)
		time.Sleep(30*time.Second + time.Duration(2*over-1)*200*time.Millisecond)
		rig.Equal(l, "up", n.Stats().Peers[0].State == peer.Up, over == 0)
		if over == 0 {
			rig.Equal(l, "the request's size", p.Expect(rig.Gy().Code).Len(), 1<<20)
		} else {
			n.WantLogged("stopped reading")
		}
	})
}
