package interop

import (
	"bufio"
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/diamwire/diamwire/dict"
	"github.com/diamwire/diamwire/internal/test/testpcap"
)

// chainPorts are those that [ports] hands out.
const chainPorts = "23869-23999"

func buildCommand(tb testing.TB) string {
	binary := filepath.Join(tb.TempDir(), "diamwire")
	build := exec.Command("go", "-C", "..", "build", "-o", binary, "./cmd/diamwire")
	if out, err := build.CombinedOutput(); err != nil {
		tb.Fatalf("%v\n%s", err, out)
	}
	return binary
}

// compareWithTshark checks that decode and tshark find the same bytes in the same
// packets. Only tshark is told the ports.
func compareWithTshark(t *testing.T, capture []byte, ports string) (count int) {
	t.Helper()
	dissected := filter(t, capture, requireProgram(t, "tshark", "tshark"), "-n", "-r", "-", "-Y", "diameter", "-T", "json", "-x", "-j", "frame diameter",
		"-d", "tcp.port=="+ports+",diameter", "-d", "sctp.port=="+ports+",diameter", "-o", "sctp.tsn_analysis:TRUE", "-o", "sctp.reassembly:TRUE")
	var theirs, ours []string
	packet := ""
	for _, match := range regexp.MustCompile(`"frame.number": "(\d+)"|"diameter_raw": \[\s*"(01(\w{6})\w+)"`).FindAllStringSubmatch(string(dissected), -1) {
		if match[1] != "" {
			packet = match[1]
		} else if match[3] == fmt.Sprintf("%06x", len(match[2])/2) { // it calls TLS on these ports a continuation
			theirs = append(theirs, packet+" "+match[2])
		}
	}
	for line := range bytes.Lines(filter(t, capture, buildCommand(t), "decode", "-json")) {
		var seen struct{ Packet int }
		m, err := dict.Builtin().ParseJSON(line)
		if err != nil || json.Unmarshal(line, &seen) != nil {
			t.Fatalf("%v: %s", err, line)
		}
		ours = append(ours, fmt.Sprintf("%d %x", seen.Packet, m.Bytes()))
		m.Release()
	}
	if len(ours) == 0 || !slices.Equal(ours, theirs) {
		t.Errorf("decode found %d messages:\n%.50q\ntshark found %d:\n%.50q", len(ours), ours, len(theirs), theirs)
	}
	t.Logf("decode and tshark found %d and %d messages", len(ours), len(theirs))
	return len(ours)
}

func TestDecodeAgreesWithTsharkOnRealCaptures(t *testing.T) {
	for name, want := range map[string]int{"bromelia.pcap": 6, "magma-gx-gy.pcapng": 64, "magma-s6a.pcap": 12} {
		capture, err := os.ReadFile("../../shared/pcaps/" + name)
		if err != nil {
			t.Skipf("../shared/pcaps is not beside the repository: %v", err)
		}
		if got := compareWithTshark(t, capture, "3870"); got != want {
			t.Errorf("%s has %d messages, not %d", name, want, got)
		}
	}
}

// A recording is dumpcap on loopback, while some chains run.
type recording struct {
	t       *testing.T
	dumpcap *exec.Cmd
	file    string
}

const (
	markerPort      = "23868"
	recordingPrefix = "recording: "
)

func startRecording(t *testing.T, overSCTP bool) *recording {
	r, protocol := &recording{t: t, file: filepath.Join(t.TempDir(), "chains.pcapng")}, "tcp"
	if overSCTP {
		protocol = "sctp"
	}
	out, err := os.Create(r.file)
	if err != nil {
		t.Fatal(err)
	}
	defer out.Close()
	r.dumpcap = exec.CommandContext(t.Context(), requireProgram(t, "dumpcap", "wireshark-common"), "-q", "-i", "lo", "-B", "32", "-w", "-",
		"-f", protocol+" portrange "+chainPorts+" or udp port "+markerPort)
	r.dumpcap.Stdout = out
	if err := r.dumpcap.Start(); err != nil {
		t.Fatal(err)
	}
	r.mark("the recording has started")
	return r
}

// mark sends a datagram until it is in the file, and with it all that came before.
func (r *recording) mark(text string) (file []byte) {
	socket, err := net.Dial("udp", "127.0.0.1:"+markerPort)
	if err != nil {
		r.t.Fatal(err)
	}
	defer socket.Close()
	for deadline := time.Now().Add(time.Minute); !bytes.Contains(file, []byte(text)); file, _ = os.ReadFile(r.file) {
		if time.Now().After(deadline) {
			r.t.Fatal("dumpcap records nothing on loopback")
		}
		_, _ = io.WriteString(socket, text) // nobody listens, so every other write is refused
		time.Sleep(50 * time.Millisecond)
	}
	return file
}

// finish compares, or in the SCTP guest, which is slow, leaves that to the host.
func (r *recording) finish() {
	r.mark("the recording is complete")
	_ = r.dumpcap.Process.Signal(os.Interrupt) // Wait tells if it has failed
	if err := r.dumpcap.Wait(); err != nil {
		r.t.Fatalf("dumpcap: %v", err)
	}
	file, err := os.ReadFile(r.file)
	switch {
	case err != nil:
		r.t.Fatal(err)
	case os.Getenv(guestVariable) != "":
		fmt.Printf("\n%s%s\n", recordingPrefix, base64.StdEncoding.EncodeToString(file))
	case bytes.Contains(file, []byte(serverHost)): // -run may have chosen only TLS
		compareWithTshark(r.t, file, chainPorts)
	}
}

// takeRecording splits the guest's output.
func takeRecording(t *testing.T, output []byte) (rest, capture []byte) {
	before, encoded, _ := strings.Cut(string(output), "\n"+recordingPrefix)
	encoded, after, _ := strings.Cut(encoded, "\n")
	capture, err := base64.StdEncoding.DecodeString(encoded)
	if err != nil {
		t.Error(err)
	}
	return []byte(before + after), capture
}

// BenchmarkDecodeAgainstTshark times both as they print one capture as JSON. Both
// times include the program's start, and tshark also prints the lower layers.
func BenchmarkDecodeAgainstTshark(b *testing.B) {
	const messages = 40_000
	var capture bytes.Buffer
	if err := testpcap.Generate(&capture, testpcap.Exchanges(messages/2)); err != nil {
		b.Fatal(err)
	}
	path := filepath.Join(b.TempDir(), "large.pcap")
	if err := os.WriteFile(path, capture.Bytes(), 0o600); err != nil {
		b.Fatal(err)
	}
	timed := func(marker string, argv ...string) float64 {
		cmd, start, found := exec.Command(argv[0], argv[1:]...), time.Now(), 0
		out, err := cmd.StdoutPipe()
		if err != nil || cmd.Start() != nil {
			b.Fatalf("%s did not start", argv[0])
		}
		for lines := bufio.NewScanner(out); lines.Scan(); {
			found += bytes.Count(lines.Bytes(), []byte(marker))
		}
		if err := cmd.Wait(); err != nil || found != messages {
			b.Fatalf("%s printed %d of %d messages: %v", argv[0], found, messages, err)
		}
		return time.Since(start).Seconds()
	}
	tshark, command := requireProgram(b, "tshark", "tshark"), buildCommand(b)
	for b.Loop() {
		ours := timed(`"command":272`, command, "decode", "-json", path)
		theirs := timed(`"diameter.cmd.code"`, tshark, "-n", "-r", path, "-T", "json")
		b.ReportMetric(ours, "s-decode")
		b.ReportMetric(theirs, "s-tshark")
		b.ReportMetric(theirs/ours, "times-as-fast")
	}
}
