package daemon

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

const productFile = "host = 'ocs'\nrealm = 'r1'\nlisten = ['aaa://127.0.0.1:0']\nadmin = '127.0.0.1:0'\n"

type plan struct {
	Name  string        `toml:"name"`
	Idle  time.Duration `toml:"idle"`
	Pool  netip.Prefix  `toml:"pool"`
	Hosts []string      `toml:"hosts"`
}

func TestProductsTableIsChecked(t *testing.T) {
	for text, want := range map[string]string{
		"": "is valid",
		"[plan]\nidle = '1m'\npool = '10.0.0.0/8'\nhosts = ['not, a host']": "is valid",
		"[plan]\nidel = '1m'":                     `line 6: unknown key "plan.idel"`,
		"[plan]\nidle = 60":                       "line 6: plan.idle: expected text",
		"[plan]\n\nidle = 'soon'":                 `line 7: plan.idle: "soon" is not a duration`,
		"[plan]\npool = '10.0.0.0/33'":            "line 6: plan.pool:",
		"[plans]":                                 `line 5: unknown key "plans"`,
		"[trace]":                                 "trace.file: is missing",
		"trace.file = 'node.toml'":                "is not a pcapng file",
		"trace.file = 'absent/t'":                 "line 5: trace.file:",
		"[trace]\nfile = 't'\nimsi = ['1x1']":     `line 7: trace.imsi: "1x1" is not`,
		"[trace]\nfile = 't'\nfile_size = '4KiB'": "line 7: trace.file_size: must be at least",
	} {
		var options Options
		Table(&options, "plan", plan{}, nil)
		var out strings.Builder
		err := checkFile(writeConfig(t, productFile+text), options, false, &out)
		if got := fmt.Sprint(&out, err); !strings.Contains(got, want) {
			t.Errorf("%q: want %q, got %s", text, want, got)
		}
	}
	var options Options
	Table(&options, "TLS", plan{}, nil)
	if _, err := New(writeConfig(t, productFile), options); err == nil || !strings.Contains(err.Error(), "taken") {
		t.Errorf("a table with one of our names: %v", err)
	}
}

// product is a server on loopback that answers with its plan's name, and a client of it.
type product struct {
	*testing.T
	*Daemon
	logged           *rig.Log
	client           *peertest.Peer
	traced, reloaded atomic.Int64
}

func startProduct(t *testing.T, rest string) *product {
	p := &product{T: t, logged: new(rig.Log)}
	options := Options{
		Logger: p.logged.Logger(), OnReload: func() { p.reloaded.Add(1) },
		Metrics: []prometheus.Collector{prometheus.NewGauge(prometheus.GaugeOpts{Name: "plans"})},
		Configure: func(c *diamwire.Config) {
			c.Peers, c.Trace = append(c.Peers, diamwire.Peer{Host: "cli"}), func(diamwire.Traced) { p.traced.Add(1) }
		},
	}
	current := Table(&options, "plan", plan{Name: "default"}, nil)
	options.Setup = func(d *Daemon) error {
		d.Node().Handle(rig.Gy(), func(_ context.Context, _, ans *wire.Message) error {
			ans.Add(avp.UserName.With(current().Name))
			return nil
		})
		return nil
	}
	var err error
	p.Daemon, err = New(writeConfig(t, productFile+rest), options)
	rig.Must(t, err)
	ended := make(chan error)
	go func() { ended <- p.Daemon.Run(t.Context()) }()
	t.Cleanup(func() { rig.Must(t, <-ended) })
	p.client = peertest.Dial(t, transport.System{}, p.await(`running.*(aaa://[\d.:]+)`), "cli", "r0")
	rig.WantResult(t, p.client.Exchange(p.client.CER(4)), wire.Success)
	return p
}

func (p *product) await(pattern string) string {
	for end := time.Now().Add(time.Minute); time.Now().Before(end); time.Sleep(time.Millisecond) {
		if match := regexp.MustCompile(pattern).FindStringSubmatch(p.logged.String()); match != nil {
			return match[1]
		}
	}
	p.Fatalf("the log lacks %s:\n%s", pattern, p.logged)
	return ""
}

func (p *product) rewrite(rest string) {
	rig.Must(p, os.WriteFile(p.path, []byte(productFile+rest), 0o600))
	p.Reload()
}

func (p *product) ask(fields ...avp.Field) string {
	return string(p.client.Exchange(p.client.Request(rig.Gy(), fields...)).Find(avp.UserName.ID()).Data())
}

func (p *product) wantMetrics(lines ...string) {
	response, err := http.Get(p.await(`url=(\S+)`) + "/metrics")
	rig.Must(p, err)
	defer response.Body.Close()
	metrics, _ := io.ReadAll(response.Body)
	for _, line := range lines {
		rig.Equal(p, line, strings.Contains(string(metrics), "\n"+line), true)
	}
}

func TestProductKeepsItsPartsAcrossReloads(t *testing.T) {
	p := startProduct(t, "plan.name = 'gold'")
	rig.Equal(t, "at the start", p.ask(), "gold")
	p.rewrite("plan.name = 'silver'\nwatchdog = '1s'")
	rig.Equal(t, "after a refused reload", p.ask(), "gold")
	p.rewrite("plan.name = 'silver'")
	rig.Equal(t, "after a reload", p.ask(), "silver")
	p.rewrite("")
	rig.Equal(t, "without the table", p.ask(), "default")
	rig.Equal(t, "calls of OnReload", p.reloaded.Load(), 2)
	p.wantMetrics("plans 0", "diamwire_config_restart_needed 0", `diamwire_answers_total{application="4",command="272",direction="sent",result="2001"`)
}

func TestTraceOpensInWireshark(t *testing.T) {
	p := startProduct(t, "")
	p.ask(avp.SessionID.With("before"))
	p.rewrite("trace.file = 't.pcapng'")
	p.ask(avp.SessionID.With("during"))
	p.rewrite("trace.file = 't.pcapng'\nplan.name = 'gold'") // the file goes on
	p.ask(avp.SessionID.With("large"), avp.Class.With(make([]byte, 300<<10)))
	p.rewrite("")
	p.ask(avp.SessionID.With("after"))
	rig.Equal(t, "messages that the product's own hook saw", p.traced.Load(), 10)
	p.wantMetrics("diamwire_trace_messages_written_total 4", "diamwire_trace_messages_dropped_total 0", "diamwire_config_restart_needed 0")

	if _, err := exec.LookPath("tshark"); err != nil {
		t.Skip("the file is not checked, since tshark is not installed")
	}
	out, err := exec.CommandContext(t.Context(), "tshark", "-n", "-r", filepath.Join(filepath.Dir(p.path), "t.pcapng"), "-T", "fields", "-E", "separator=,",
		"-e", "exported_pdu.ipv4_src", "-e", "exported_pdu.src_port", "-e", "diameter.Session-Id", "-e", "diameter.Result-Code", "-e", "diameter.answer_to", "-e", "frame.cap_len").Output()
	rig.Must(t, err)
	client, server := strings.Replace(p.client.Conn.LocalAddr().String(), ":", ",", 1), strings.Replace(p.client.Conn.RemoteAddr().String(), ":", ",", 1)
	want := fmt.Sprintf(`^%s,during,,,\d+\n%s,during,2001,1,\d+\n%[1]s,large,,,262144\n%[2]s,large,2001,3,\d+\n$`, client, server)
	if !regexp.MustCompile(want).Match(out) {
		t.Errorf("tshark read:\n%s", out)
	}
}
