package daemon

import (
	"context"
	"crypto/tls"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/daemon/internal/config"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/internal/test/testcert"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

func writeConfig(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "node.toml")
	rig.Must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// relayTo returns a relay's file with these servers, given as "host@address",
// and a route to the first few of them.
func relayTo(routed int, servers ...string) string {
	peers, hosts := "", []string{}
	for _, server := range servers {
		host, address, _ := strings.Cut(server, "@")
		peers += fmt.Sprintf("{host = %q, connect = 'aaa://%s'}, ", host, address)
		hosts = append(hosts, "'"+host+"'")
	}
	return fmt.Sprintf("host = 'dra'\nrealm = 'r1'\nlisten = ['aaa://dra']\npeer = [%s{host = 'cli'}]\nroute = [{realm = 'r2', peers = [%s]}]\n",
		peers, strings.Join(hosts[:routed], ", "))
}

// reloadBench is a client, a relay that runs from a file, and servers a and b at two addresses each.
type reloadBench struct {
	*testing.T
	relay   *Daemon
	log     *rig.Log
	client  *rig.Node
	servers map[string]*rig.Node // by address
}

func withRelay(t *testing.T, text string, test func(*reloadBench)) {
	path := writeConfig(t, text)
	file, err := config.Load(path)
	if err != nil {
		t.Fatal(err)
	}
	synctest.Test(t, func(t *testing.T) {
		rig.CheckBuffers(t)
		network := new(peertest.Network)
		b := &reloadBench{T: t, log: new(rig.Log), servers: make(map[string]*rig.Node)}
		for _, address := range []string{"a1", "a2", "b1", "b2"} {
			b.servers[address] = rig.Start(t, diamwire.Config{
				Host: address[:1], Realm: "r2", Listen: []string{"aaa://" + address}, Network: network, Peers: []diamwire.Peer{{Host: "*"}},
			}, func(n *diamwire.Node) {
				n.Handle(rig.Gy(), func(context.Context, *wire.Message, *wire.Message) error {
					time.Sleep(50 * time.Millisecond)
					return nil
				})
			})
		}
		file.Node.Network = network
		if b.relay, err = newDaemon(path, file, b.log.Logger()); err != nil {
			t.Fatal(err)
		}
		ended := make(chan error)
		go func() { ended <- b.relay.run(t.Context(), nil) }()
		synctest.Wait()
		b.client = rig.Start(t, diamwire.Config{
			Host: "cli", Realm: "r0", Network: network, Applications: []wire.Application{rig.Gy().Application},
			Peers: []diamwire.Peer{{Host: "dra", Connect: "aaa://dra"}},
		})
		t.Cleanup(func() {
			if err := <-ended; err != nil || t.Failed() {
				t.Errorf("the relay ended with %v:\n%s", err, b.log)
			}
		})
		b.client.Await("dra")
		synctest.Wait()
		test(b)
	})
}

// reload has the relay read text while requests flow, none of which may fail. It returns what was logged.
func (b *reloadBench) reload(text string) string {
	b.Helper()
	if err := os.WriteFile(b.relay.path, []byte(text), 0o600); err != nil {
		b.Fatal(err)
	}
	logged, reloaded := len(b.log.String()), make(chan struct{})
	time.AfterFunc(100*time.Millisecond, func() {
		b.relay.reload(b.Context())
		close(reloaded)
	})
	var requests sync.WaitGroup
	for range 400 {
		requests.Go(b.request)
		time.Sleep(time.Millisecond)
	}
	requests.Wait()
	<-reloaded
	return b.log.String()[logged:]
}

// request sends one request through the relay, which must succeed.
func (b *reloadBench) request() {
	req := b.client.NewSession(rig.Gy())
	req.Add(avp.DestinationRealm.With("r2"))
	ans, err := b.client.Do(b.Context(), req)
	if err != nil {
		b.Errorf("a request failed: %v", err)
		return
	}
	defer ans.Release()
	if ans.Result() != wire.Success {
		b.Errorf("a request got %d", ans.Result())
	}
}

func (b *reloadBench) served(address string) (requests uint64) {
	stats := b.servers[address].Stats()
	for _, p := range stats.Peers {
		requests += p.RequestsReceived
	}
	return requests + stats.Departed.RequestsReceived
}

func (b *reloadBench) expect(log string, wanted ...string) {
	b.Helper()
	for _, text := range wanted {
		if text, unwanted := strings.CutPrefix(text, "!"); strings.Contains(log, text) == unwanted {
			b.Errorf("%q: wanted is %t, in:\n%s", text, !unwanted, log)
		}
	}
}

func TestReloadLeavesUnchangedPeersConnected(t *testing.T) {
	withRelay(t, relayTo(1, "a@a1"), func(b *reloadBench) {
		text := strings.Replace(relayTo(2, "a@a1", "b@b1"), "{host = \"a\"", "{weight = 3, host = \"a\"", 1)
		b.expect(b.reload(text), "added=[b] changed=[a] removed=[]", "!peer=a", "!peer=cli", "!restart")
		if got := b.served("b1"); got < 60 || got > 80 {
			b.Errorf("the new peer got %d requests, not a quarter of the last 300", got)
		}
		b.expect(b.reload(text), "added=[] changed=[] removed=[]", "!peer=")
	})
}

func TestReloadReplacesARoutesOnlyPeer(t *testing.T) {
	withRelay(t, relayTo(1, "a@a1"), func(b *reloadBench) {
		b.expect(b.reload(relayTo(1, "b@b1")), "added=[b] changed=[] removed=[a]", `"peer closed" peer=a`, "!peer=cli")
		if b.served("a1") == 0 || b.served("b1") == 0 || b.served("a1")+b.served("b1") != 400 {
			b.Errorf("a served %d and b %d", b.served("a1"), b.served("b1"))
		}
	})
}

func TestReloadMovesEveryPeerOfARoute(t *testing.T) {
	withRelay(t, relayTo(2, "a@a1", "b@b1"), func(b *reloadBench) {
		b.expect(b.reload(relayTo(2, "a@a2", "b@b2")), `changed="[a b]"`)
		if b.served("a2") == 0 || b.served("b2") == 0 {
			b.Errorf("the new addresses served %d and %d", b.served("a2"), b.served("b2"))
		}
	})
}

func TestReloadMovesAPeer(t *testing.T) {
	withRelay(t, relayTo(1, "a@a1"), func(b *reloadBench) {
		if b.reload(relayTo(1, "a@a2")); b.served("a2") == 0 {
			b.Error("the new address served nothing")
		}
	})
}

func TestReloadKeepsTheOldConfigurationIfTheNewIsBad(t *testing.T) {
	files := testcert.New(t).Files("dra")
	withRelay(t, relayTo(1, "a@a1"), func(b *reloadBench) {
		good := relayTo(1, "b@b1")
		for text, reason := range map[string]string{
			good + "colour = 1":                                                 "line 6: unknown key",
			strings.Replace(good, "['b']", "['c']", 1):                          "not among the peers",
			strings.Replace(good, "aaa://b1", "aaas://b1", 1) + tlsTable(files): "need a restart (tls)",
		} {
			b.expect(b.reload(text), "reload refused", reason, "!peer=")
		}
		if b.served("a1") != 1200 || len(b.relay.node.Stats().Peers) != 2 || !b.relay.status.ReloadFailed.Load() {
			b.Errorf("a served %d, and the peers are %v", b.served("a1"), b.relay.node.Stats().Peers)
		}
		if b.reload(good); b.relay.status.ReloadFailed.Load() {
			b.Error("a good reload left the failure flagged")
		}
	})
}

func tlsTable(files testcert.Files) string {
	return fmt.Sprintf("tls = {cert = %q, key = %q, ca = %q}\n", files.Cert, files.Key, files.CA)
}

func TestReloadNamesTheKeysThatNeedARestart(t *testing.T) {
	files := testcert.New(t).Files("dra")
	base := relayTo(1, "a@a1") + tlsTable(files)
	old := base + "reconnect = '5s'\noverload = {report = true, reduction = 10}\n"
	withRelay(t, old, func(b *reloadBench) {
		changed := base + "watchdog = '9s'\nshutdown_timeout = '1s'\nlimits.redirects = 2\noverload = {report = true, reduction = 40}\n"
		for range 2 { // they are named until the restart
			b.expect(b.reload(changed), "keys=limits.redirects,reconnect,watchdog\n", "reloaded")
		}
		if !b.relay.status.RestartNeeded.Load() || b.relay.node.Stats().Reduction != 40 || b.relay.file.ShutdownTimeout != time.Second {
			b.Errorf("the reduction is %d, and the file %+v", b.relay.node.Stats().Reduction, b.relay.file)
		}
		b.expect(b.reload(old), "!restart")
		b.expect(b.reload(strings.Replace(old, tlsTable(files), "", 1)), "keys=tls\n")
	})
}

func TestReloadRenewsTheCertificate(t *testing.T) {
	ca := testcert.New(t)
	files, renewed := ca.Files("dra"), ca.Files("dra")
	text := strings.Replace(relayTo(1, "a@a1"), "'aaa://dra'", "'aaa://dra', 'aaas://dra'", 1) + tlsTable(files)
	withRelay(t, text, func(b *reloadBench) {
		shown := func() string {
			uri, _ := transport.ParseURI("aaas://dra")
			raw, err := b.relay.file.Node.Network.Dial(b.Context(), uri, nil)
			if err != nil {
				b.Fatal(err)
			}
			defer raw.Close()
			settings := ca.Config("cli")
			settings.ServerName = "dra"
			conn := tls.Client(raw, settings)
			if err := conn.HandshakeContext(b.Context()); err != nil {
				b.Fatal(err)
			}
			return string(conn.ConnectionState().PeerCertificates[0].Raw)
		}
		first := shown()
		if err := os.Rename(renewed.Cert, files.Cert); err != nil {
			b.Fatal(err)
		}
		if b.expect(b.reload(text), "refused", "does not match"); shown() != first {
			b.Error("a certificate without its key took effect")
		}
		if err := os.Rename(renewed.Key, files.Key); err != nil {
			b.Fatal(err)
		}
		if b.expect(b.reload(text), "reloaded", "!restart", "!peer="); shown() == first {
			b.Error("a new link was shown the old certificate")
		}
	})
}

// join connects a scripted client.
func (b *reloadBench) join(host string) *peertest.Peer {
	p := peertest.Dial(b, b.relay.file.Node.Network, "aaa://dra", host, "r0")
	rig.WantResult(b, p.Exchange(p.CER(4)), wire.Success)
	synctest.Wait()
	return p
}

func withPeers(entries string) string {
	return strings.Replace(relayTo(1, "a@a1"), "peer = [", "peer = ["+entries, 1)
}

// The new server never answers its CER, which must not keep the others in service.
func TestReloadDismissesClientsAtOnce(t *testing.T) {
	withRelay(t, withPeers("{host = 'named'}, {host = '*.gone'}, {host = '*.kept.org'}, "), func(b *reloadBench) {
		rig.Listen(b, b.relay.file.Node.Network, "aaa://mute")
		named, orphan, adopted := b.join("named"), b.join("x.gone"), b.join("x.kept.org")
		rig.Must(b, os.WriteFile(b.relay.path, []byte(withPeers("{host = '*.org'}, {host = 'mute', connect = 'aaa://mute'}, ")), 0o600))
		began, reloaded := time.Now(), make(chan struct{})
		go func() { b.relay.reload(b.Context()); close(reloaded) }()
		for _, p := range []*peertest.Peer{named, orphan} {
			p.Send(p.Answer(p.Expect(wire.CodeDisconnectPeer), wire.Success))
			p.ExpectClose()
		}
		rig.Equal(b, "the time until they had gone", time.Since(began), 0)
		<-reloaded
		rig.WantResult(b, adopted.Exchange(adopted.Request(rig.Gy(), rig.ToRealm("r2"))), wire.Success)
	})
}

func TestReloadBringsBackAPeerThatIsStillLeaving(t *testing.T) {
	with := withPeers("{host = 'slow'}, {host = 'asker'}, ")
	withRelay(t, with, func(b *reloadBench) {
		slow, asker := b.join("slow"), b.join("asker")
		asker.Send(asker.Request(rig.Gy(), rig.ToRealm("r0"), rig.ToHost("slow")))
		slow.Expect(rig.Gy().Code)
		b.expect(b.reload(withPeers("{host = 'asker'}, ")), "removed=[slow]", "!peer=slow")
		b.expect(b.reload(with), "added=[slow]", `"peer closed" peer=slow`)
		rig.WantResult(b, asker.Expect(rig.Gy().Code), wire.UnableToDeliver)
		time.Sleep(15 * time.Second)
		back := b.join("slow")
		rig.WantResult(b, back.Exchange(back.Request(rig.Gy(), rig.ToRealm("r2"))), wire.Success)
	})
}

// Bytes allocated stand for work, since they do not depend on the machine's load.
func TestReloadIsLinearWork(t *testing.T) {
	each := func(count int) (bytes uint64) {
		file := func(name string, weight int) string {
			var entries strings.Builder
			for i := range count {
				fmt.Fprintf(&entries, "{host = '%s%d'}, {host = '*.%[1]s%d'}, {host = 'kept%[2]d', weight = %d}, ", name, i, weight)
			}
			return withPeers(entries.String())
		}
		withRelay(t, file("old", 1), func(b *reloadBench) {
			rig.Must(b, os.WriteFile(b.relay.path, []byte(file("new", 2)), 0o600))
			bytes = rig.Allocated(func() { b.relay.reload(b.Context()) }) / uint64(count)
			b.expect(b.log.String(), "msg=reloaded")
			rig.Equal(b, "peers", len(b.relay.node.Stats().Peers), 2*count+2)
		})
		return bytes
	}
	if few, many := each(100), each(1000); many > 2*few {
		t.Errorf("each of 100 costs %d bytes, and each of 1,000 costs %d", few, many)
	}
}
