package admin

import (
	"context"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"unicode"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/internal/test/testcert"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

// bench is a relay to the scripted server "srv", with its admin server, all in memory.
type bench struct {
	*testing.T
	network *peertest.Network
	node    *rig.Node
	subject *Subject
	server  *peertest.Peer
}

func adminURI() transport.URI { return transport.URI{Hosts: []string{"admin"}, Port: 80} }

func withBench(t *testing.T, test func(*bench)) {
	synctest.Test(t, func(t *testing.T) {
		b := &bench{T: t, network: new(peertest.Network)}
		b.node = rig.Start(t, diamwire.Config{
			Host: "dra", Realm: "r1", Listen: []string{"aaa://dra"}, Network: b.network, CountAnswers: true, TLS: testcert.New(t).Config("dra"),
			Peers:  []diamwire.Peer{{Host: "srv"}, {Host: "absent"}, {Host: "*"}},
			Routes: []route.Route{{Realm: "r2", Action: route.Relay, Peers: []string{"srv"}}},
		})
		listener, err := b.network.Listen(adminURI())
		if err != nil {
			t.Fatal(err)
		}
		b.subject = &Subject{Stats: b.node.Stats}
		t.Cleanup(Serve(listener, b.subject, slog.New(slog.DiscardHandler)))
		b.server = b.attach("srv")
		test(b)
	})
}

func (b *bench) attach(host string) *peertest.Peer {
	p := peertest.Dial(b, b.network, b.node.Address(), host, "r2")
	p.Exchange(p.CER(4))
	synctest.Wait()
	return p
}

// relay passes one request, which the server takes 3 ms over.
func (b *bench) relay(client *peertest.Peer, result wire.Result) {
	client.Send(client.Request(rig.Gy(), avp.DestinationRealm.With("r2")))
	req := b.server.Expect(rig.Gy().Code)
	time.Sleep(3 * time.Millisecond)
	b.server.Send(b.server.Answer(req, result))
	client.Expect(rig.Gy().Code)
}

func (b *bench) get(path string) (status int, body string) {
	b.Helper()
	synctest.Wait()
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true, DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
		return b.network.Dial(ctx, adminURI(), nil)
	}}}
	response, err := client.Get("http://admin" + path)
	if err != nil {
		b.Fatal(err)
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		b.Fatal(err)
	}
	return response.StatusCode, string(text)
}

func (b *bench) expectMetrics(lines ...string) string {
	b.Helper()
	_, all := b.get("/metrics")
	for _, line := range lines {
		if !strings.Contains(all, "\ndiamwire_"+line+"\n") {
			name, _, _ := strings.Cut(strings.Fields(line)[0], "{")
			b.Errorf("no %s among %q", line, regexp.MustCompile("(?m)^diamwire_"+name+".*").FindAllString(all, -1))
		}
	}
	return all
}

func TestMetrics(t *testing.T) {
	withBench(t, func(b *bench) {
		client := b.attach("cli")
		b.relay(client, wire.Success)
		b.relay(client, wire.UnknownSessionID)
		client.Exchange(client.Request(rig.Gy(), avp.DestinationRealm.With("nowhere")))
		client.Send(client.Request(rig.Gy(), avp.DestinationRealm.With("r2")))
		b.expectMetrics(
			`peer_state{peer="srv",state="up"} 1`, `peer_state{peer="srv",state="down"} 0`, `peer_state{peer="absent",state="down"} 1`,
			`peer_requests_sent_total{peer="srv"} 3`, `peer_outstanding_requests{peer="srv"} 1`, `requests_in_flight 1`,
			`peer_answers_received_total{peer="srv",result="5xxx"} 1`, `peer_answers_sent_total{peer="*",result="3xxx"} 1`,
			`peer_request_duration_seconds_bucket{peer="srv",le="0.002048"} 0`, `peer_request_duration_seconds_bucket{peer="srv",le="0.008192"} 2`,
			`peer_request_duration_seconds_sum{peer="srv"} 0.006`, `peer_request_duration_seconds_count{peer="srv"} 2`,
			`requests_unroutable_total 1`, `config_last_reload_successful 1`,
		)
		b.server.Conn.Close()
		b.expectMetrics(`peer_requests_failed_over_total{peer="srv"} 1`, `peer_state{peer="srv",state="down"} 1`)
	})
}

func TestMetricNamesAreConventionalAndDocumented(t *testing.T) {
	page, err := os.ReadFile("../../../docs/operations.md")
	if err != nil {
		t.Fatal(err)
	}
	withBench(t, func(b *bench) {
		b.relay(b.attach("cli"), wire.Success)
		all := b.expectMetrics()
		if problems, err := promlint.New(strings.NewReader(all)).Lint(); err != nil || len(problems) > 0 {
			b.Errorf("%v, %v", problems, err)
		}
		served := regexp.MustCompile(`# TYPE (diamwire_\w+) (\w+)`).FindAllStringSubmatch(all, -1)
		for _, metric := range served {
			if row := fmt.Sprintf("| `%s` | %s |", metric[1], metric[2]); !strings.Contains(string(page), row) {
				b.Errorf("the page has no row %s", row)
			}
		}
		if rows := strings.Count(string(page), "| `diamwire_"); rows != len(served) {
			b.Errorf("the page has %d metrics, and the node %d", rows, len(served))
		}
	})
}

func TestCertificateExpiry(t *testing.T) {
	withBench(t, func(b *bench) {
		b.expectMetrics("certificate_expiry_timestamp_seconds 4.0709088e+09") // 2099
		rig.Must(b, b.node.SetTLS(testcert.New(b).Config("dra", func(c *x509.Certificate) { c.NotAfter = time.Unix(2e9, 0) })))
		b.expectMetrics("certificate_expiry_timestamp_seconds 2e+09")
	})
}

func TestDynamicPeersShareOneLabel(t *testing.T) {
	withBench(t, func(b *bench) {
		b.relay(b.attach("absent"), wire.Success)
		before := b.expectMetrics(`answers_total{application="4",command="272",direction="sent",result="2001",vendor="0"} 1`, `own_errors_total{result="3002"} 0`)
		for i := range 5 { // each comes and goes between two scrapes
			client := b.attach(fmt.Sprint("guest", i))
			b.relay(client, wire.Success)
			client.Conn.Close()
		}
		b.attach("guest5")
		b.attach("guest6")
		after := b.expectMetrics(`peer_requests_received_total{peer="*"} 5`, `peer_state{peer="*",state="up"} 2`, `peer_state{peer="*",state="down"} 0`)
		if strings.Contains(after, "guest") || strings.Count(after, "\ndiamwire_") != strings.Count(before, "\ndiamwire_") {
			b.Errorf("peers have created series:\n%s", after)
		}
	})
}

func TestHealthAndPeers(t *testing.T) {
	withBench(t, func(b *bench) {
		if status, body := b.get("/healthz"); status != http.StatusOK || body != "ok\n" {
			b.Errorf("/healthz: %d %s", status, body)
		}
		b.subject.Stopping.Store(true)
		if status, _ := b.get("/healthz"); status != http.StatusServiceUnavailable {
			b.Errorf("/healthz while stopping: %d", status)
		}
		b.relay(b.attach("cli"), wire.Success)
		_, body := b.get("/peers")
		var peers []peerJSON
		if err := json.Unmarshal([]byte(body), &peers); err != nil || len(peers) != 3 || peers[0].State != "down" || !peers[1].Dynamic ||
			peers[2].Host != "srv" || peers[2].State != "up" || peers[2].Realm != "r2" || peers[2].RequestsSent != 1 {
			b.Errorf("/peers: %v:\n%s", err, body)
		}
	})
}

func TestSicknessIsShown(t *testing.T) {
	withBench(t, func(b *bench) {
		client := b.attach("cli")
		for range 5 {
			b.relay(client, wire.UnableToComply)
		}
		b.expectMetrics(`peer_health{health="sick",peer="srv"} 1`, `peer_health{health="healthy",peer="srv"} 0`, "sicknesses_total 1")
		_, body := b.get("/peers")
		var peers []peerJSON
		if err := json.Unmarshal([]byte(body), &peers); err != nil || peers[1].Health != "healthy" || peers[2].Health != "sick" ||
			peers[2].Sickness != `answers of 3002, 3004 or 5012, for requests from cli to realm "r2", application 4` {
			b.Errorf("/peers: %v:\n%s", err, body)
		}
	})
}

func TestAPeersTextStaysText(t *testing.T) {
	const unruly = "x\x1b[2J\u009b\r\nforged"
	withBench(t, func(b *bench) {
		b.attach(unruly)
		b.subject.Stats = func() diamwire.Stats {
			stats := b.node.Stats()
			stats.Peers = append(stats.Peers, diamwire.PeerStats{Dynamic: true, Status: peer.Status{Host: unruly, Realm: unruly, Err: errors.New(unruly)}})
			return stats
		}
		_, peers := b.get("/peers")
		for _, text := range []string{peers, b.expectMetrics(), b.node.Log.String()} {
			if strings.Contains(text, "\nforged") || strings.ContainsFunc(text, func(r rune) bool { return r != '\n' && unicode.IsControl(r) }) {
				b.Errorf("not escaped: %q", text)
			}
		}
		if strings.Count(peers, "forged") != 3 {
			b.Errorf("/peers: %s", peers)
		}
	})
}

func TestASilentClientIsDropped(t *testing.T) {
	withBench(t, func(b *bench) {
		began := time.Now()
		conn, err := b.network.Dial(b.Context(), adminURI(), nil)
		if err != nil {
			b.Fatal(err)
		}
		defer conn.Close()
		_ = conn.SetDeadline(began.Add(time.Minute))
		if _, _ = io.Copy(io.Discard, conn); time.Since(began) != readTimeout {
			b.Errorf("it was dropped after %v", time.Since(began))
		}
	})
}
