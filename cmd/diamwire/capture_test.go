package main

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"context"
	"io"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict"
	"github.com/diamwire/diamwire/internal/test/fixture"
	pc "github.com/diamwire/diamwire/internal/test/testpcap"
	"github.com/diamwire/diamwire/wire"
)

func exchanges(count int) string {
	var file strings.Builder
	_ = pc.Generate(&file, pc.Exchanges(count)) // a Builder cannot fail
	return file.String()
}

func zipped(data string) string {
	var b strings.Builder
	w := gzip.NewWriter(&b)
	_, _ = io.WriteString(w, data)
	w.Close()
	return b.String()
}

func TestDecodeCapture(t *testing.T) {
	two, path := exchanges(2), pc.Between("192.0.2.1:40000", "192.0.2.2:3868")
	file := func(packets ...[]byte) string { return string(pc.Pcapng(101, packets...)) }
	m, packed := pc.Request(1, 100), zipped(two)
	for name, c := range map[string]struct {
		input            string
		status, messages int
		says             string
	}{
		"text": {two, 0, 4, "# packet 2, 2030-01-31T12:00:00.001000Z, tcp 192.0.2.2:3868 -> 192.0.2.1:40000, " +
			"1.000 ms after its request in packet 1\nCredit-Control-Answer"},
		"gzip":           {packed, 0, 4, ""},
		"cut":            {two[:len(two)-1], 1, 3, "stdin: packet 4, at byte 1596: the file is cut short"},
		"cut gzip":       {packed[:len(packed)-4], 1, 4, "the file is cut short"},
		"corrupt gzip":   {packed[:len(packed)-8] + "12345678", 1, 4, "gzip: invalid checksum"},
		"mid-stream":     {file(path.TCP(0, 0, 0, slices.Concat(m[50:], m))), 0, 1, "stdin: packet 1: tcp 192.0.2.1:40000 -> 192.0.2.2:3868: skipped 50 bytes"},
		"a gap":          {file(path.TCP(0, 0, 0, m), path.TCP(0, 200, 0, m)), 1, 2, "a gap: 100 bytes"},
		"half a message": {file(path.TCP(0, 0, 0, m[:60])), 1, 1, "stdin: packet 1: offset 60: the message ends here"},
		"only TLS":       {file(path.TCP(0, 0, 0, []byte("\x17\x03\x03\x00\x01."))), 1, 0, "TLS hides"},
		"empty":          {file(), 1, 0, "no Diameter message"},
		"zstd":           {"\x28\xb5\x2f\xfd....", 1, 0, "packed with zstd"},
	} {
		status, stdout, stderr := decodeInput(t, c.input)
		if status != c.status || strings.Count(stdout, "# packet") != c.messages || !strings.Contains(stdout+stderr, c.says) {
			t.Errorf("%s: status %d\n%.300s\n%s", name, status, stdout, stderr)
		}
	}
}

func TestCapturedJSONConvertsBack(t *testing.T) {
	_, stdout, _ := decodeInput(t, exchanges(1), "-json")
	_, answer, _ := strings.Cut(stdout, "\n")
	const seen = `],"packet":2,"time":"2030-01-31T12:00:00.001000Z","transport":"tcp",` +
		`"source":"192.0.2.2:3868","destination":"192.0.2.1:40000","request_packet":1,"delay_ms":1.000}` + "\n"
	m, err := dict.Builtin().ParseJSON([]byte(answer))
	if err != nil || !strings.HasSuffix(answer, seen) {
		t.Fatalf("%v: %s", err, answer)
	}
	defer m.Release()
	if !bytes.Equal(m.Bytes()[wire.HeaderSize:], fixture.CCR()[wire.HeaderSize:]) {
		t.Errorf("%x", m.Bytes())
	}
}

func TestLiveCaptureIsShownAsItComes(t *testing.T) {
	stdin, tap := io.Pipe()
	shown, stdout := io.Pipe()
	defer tap.Close()
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	status := make(chan int)
	go func() { status <- execute(ctx, console{stdin, stdout, io.Discard}, []string{"decode", "-json"}) }()
	_, _ = io.WriteString(tap, exchanges(1))
	lines := bufio.NewScanner(shown)
	for _, want := range []string{`"packet":1`, `"packet":2`} {
		if !lines.Scan() || !strings.Contains(lines.Text(), want) {
			t.Error(lines.Text())
		}
	}
	if interrupt(); <-status != 1 {
		t.Error("an interrupt is not a success")
	}
}

func TestSendAndLoadReadCaptures(t *testing.T) {
	var served atomic.Int32
	ocs := startOCS(t, func(context.Context, *wire.Message, *wire.Message) error {
		served.Add(1)
		return nil
	})
	ccr := fixture.BuildCCR()
	defer ccr.Release()
	ccr.RemoveAll(avp.DestinationRealm.ID())
	path := pc.Between("192.0.2.1:40000", "192.0.2.2:3868")
	one := string(pc.Pcap(101, 0, path.TCP(0, 0, 0, ccr.Bytes()), path.Back().TCP(0, 0, 0, pc.Answer(1, 40))))
	_, lines, _ := decodeInput(t, one, "-json")
	for _, c := range []struct {
		command, input string
		status, served int
		says           string
	}{
		{"send", zipped(one), 0, 1, ""},
		{"send", exchanges(2), 1, 0, "the input has 2 requests"},
		{"send", one[:len(one)-1], 1, 1, "packet 2, at byte"},
		{"send", lines, 0, 1, ""},
		{"send", lines + lines, 1, 0, "the input has 2 requests"},
		{"load -count 5", lines + "\r\n" + lines, 0, 5, ""},
		{"load -count 5", lines + `{"comand": 272}`, 1, 0, `stdin: line 3: unknown key "comand"`},
		{"load -count 5", one, 0, 5, ""},
		{"load -count 5", one[:len(one)-1], 1, 5, "the file is cut short"},
	} {
		status, _, stderr := feed(t.Context(), c.input, append(strings.Fields(c.command), "-connect", ocs.Address())...)
		if got := int(served.Swap(0)); status != c.status || got != c.served || !strings.Contains(stderr, c.says) {
			t.Errorf("%s: status %d, %d served: %s", c.command, status, got, stderr)
		}
	}
}
