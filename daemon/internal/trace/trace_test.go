package trace

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gopacket/gopacket/pcapgo"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/wire"
)

func settingsIn(t *testing.T) Settings {
	return Settings{Path: filepath.Join(t.TempDir(), "t.pcapng"), FileSize: LeastFileSize, Files: 3, Host: "dra", Patience: 10 * time.Second}
}

func open(t *testing.T, settings Settings) (*Tracer, *Counts) {
	counts := new(Counts)
	tracer := New(&settings, counts)
	err := tracer.Begin(slog.New(slog.DiscardHandler))
	rig.Must(t, err)
	return tracer, counts
}

// message returns one whose label is its last four bytes. A result of 0 makes it a request.
func message(label, peer string, sent bool, id uint32, result wire.Result, fields ...avp.Field) diamwire.Traced {
	m := wire.NewRequest(rig.Gy())
	defer m.Release()
	m.SetHopByHop(id)
	m.SetEndToEnd(id)
	if result != 0 {
		m.SetFlags(0)
		m.SetResult(result)
	}
	for _, f := range append(fields, avp.ProductName.With(fmt.Sprintf("%4s", label))) {
		m.Add(f)
	}
	return diamwire.Traced{Time: time.Now(), Peer: peer, Sent: sent, Bytes: append([]byte(nil), m.Bytes()...)}
}

func packets(t *testing.T, path string) (all [][]byte) {
	file, err := os.Open(path)
	rig.Must(t, err)
	defer file.Close()
	reader, err := pcapgo.NewNgReader(file, pcapgo.DefaultNgReaderOptions)
	rig.Must(t, err)
	for {
		data, _, err := reader.ReadPacketData()
		if errors.Is(err, io.EOF) {
			return all
		}
		rig.Must(t, err)
		all = append(all, data)
	}
}

func labels(t *testing.T, path string) string {
	var all []string
	for _, data := range packets(t, path) {
		all = append(all, strings.TrimSpace(string(data[len(data)-4:])))
	}
	return strings.Join(all, " ")
}

func traffic() []diamwire.Traced {
	const in, out = false, true
	session, ours, theirs := avp.SessionID.With, avp.UserName.With("001010000000001"), avp.UserName.With("999990000000001")
	own := avp.OriginHost.With("dra")
	return []diamwire.Traced{
		// a and b have the same ids, and overlap.
		message("a1", "mme1", in, 1, 0, session("a"), ours),
		message("b1", "mme2", in, 1, 0, session("b"), theirs),
		message("a2", "hss1", out, 1, 0, session("a"), ours),
		message("b2", "hss2", out, 1, 0, session("b"), theirs),
		message("b3", "hss2", in, 1, 5001),
		message("a3", "hss1", in, 1, 2001),
		message("a4", "mme1", out, 1, 2001),
		message("b4", "mme2", out, 1, 5001),
		// c is the server's, in a's session and without the IMSI. It is hidden, and tried again.
		message("c1", "hss1", in, 2, 0, session("a")),
		message("c2", "mme2", out, 2, 0, session("hidden")),
		message("c3", "mme2", in, 2, 3004),
		message("c4", "mme1", out, 2, 0, session("hidden")),
		message("c5", "mme1", in, 2, 2001),
		message("c6", "hss1", out, 2, 2001),
		// d and e are the node's own: one fails over, and one is never answered.
		message("d1", "hss2", out, 3, 0, session("d"), own),
		message("d2", "hss1", out, 3, 0, session("d"), own),
		message("d3", "hss1", in, 3, 2001),
		message("e1", "hss2", out, 4, 0, session("e"), own),
	}
}

func TestFiltersKeepWholeTransactions(t *testing.T) {
	const c = "c1 c2 c3 c4 c5 c6"
	for want, filters := range map[string]Settings{
		"a1 b1 a2 b2 b3 a3 a4 b4 " + c + " d1 d2 d3 e1": {},
		"b1 b2 b3 b4 d1 d2 d3 e1":                       {Peers: []string{"HSS2"}},
		"a1 a2 a3 a4 " + c:                              {IMSI: []string{"26201", "00101"}},
		"b1 b2 b3 b4 " + c + " e1":                      {Failed: true},
		c:                                               {Failed: true, IMSI: []string{"001010000000001"}, Peers: []string{"mme1"}},
	} {
		settings := settingsIn(t)
		settings.Peers, settings.IMSI, settings.Failed = filters.Peers, filters.IMSI, filters.Failed
		synctest.Test(t, func(t *testing.T) {
			tracer, counts := open(t, settings)
			for _, m := range traffic() {
				tracer.Show(m)
			}
			time.Sleep(12 * time.Second)
			tracer.Close()
			rig.Equal(t, "the file", labels(t, settings.Path), want)
			rig.Equal(t, "written", int(counts.Written.Load()), len(strings.Fields(want)))
		})
	}
}

func TestFilesAreBoundedAndPrivate(t *testing.T) {
	settings := settingsIn(t)
	folder := filepath.Dir(settings.Path)
	for _, name := range []string{"t.pcapng", "t.1.pcapng", "t.2.pcapng", "t.3.pcapng"} { // from a run that kept more
		rig.Must(t, os.WriteFile(filepath.Join(folder, name), []byte(magic), 0o644))
	}
	synctest.Test(t, func(t *testing.T) {
		tracer, _ := open(t, settings)
		for i := range 14 {
			tracer.Show(message(fmt.Sprint(i), "a", true, 1, 0, avp.Class.With(make([]byte, 250<<10))))
			synctest.Wait()
		}
		tracer.Close()
	})
	entries, err := os.ReadDir(folder)
	rig.Must(t, err)
	var got []string
	for _, entry := range entries {
		info, err := entry.Info()
		rig.Must(t, err)
		if info.Size() > LeastFileSize || info.Mode() != 0o600 && runtime.GOOS != "windows" {
			t.Errorf("%s has %d bytes, and mode %v", entry.Name(), info.Size(), info.Mode())
		}
		got = append(got, entry.Name()+": "+labels(t, filepath.Join(folder, entry.Name())))
	}
	rig.Equal(t, "files", strings.Join(got, ", "), "t.1.pcapng: 8 9 10 11, t.2.pcapng: 4 5 6 7, t.pcapng: 12 13")
}

func TestOtherFilesAreLeftAlone(t *testing.T) {
	for reason, place := range map[string]func(string) error{
		"not a pcapng":  func(path string) error { return os.WriteFile(path, []byte("host = 'a'"), 0o600) },
		"not a regular": func(path string) error { return os.Mkdir(path, 0o700) },
	} {
		settings := settingsIn(t)
		rig.Must(t, place(settings.Path))
		if err := New(&settings, new(Counts)).Begin(slog.Default()); err == nil || !strings.Contains(err.Error(), reason) {
			t.Errorf("want %q, got %v", reason, err)
		}
	}
}

func TestStuckWriterCostsOnlyMessages(t *testing.T) {
	settings, counts := settingsIn(t), new(Counts)
	tracer, m := New(&settings, counts), message("a", "a", true, 1, 0)
	for range inboxRecords + 5 {
		tracer.Show(m)
	}
	rig.Equal(t, "dropped", counts.Dropped.Load(), 5)
}

func TestWritingResumesAfterAFailure(t *testing.T) {
	settings := settingsIn(t)
	synctest.Test(t, func(t *testing.T) {
		counts, log := new(Counts), new(rig.Log)
		out, err := openFiles(&settings, counts, log.Logger())
		rig.Must(t, err)
		write := func(label string) {
			m := message(label, "a", true, 1, 0)
			out.write(&record{Traced: m, size: len(m.Bytes)})
			out.flush()
		}
		write("a")
		sound := out.file
		out.file, err = os.Open(settings.Path) // it cannot be written
		rig.Must(t, err)
		write("b")
		write("c")
		out.closeFile()
		out.file = sound
		write("d")
		out.closeFile()
		rig.Equal(t, "the file", labels(t, settings.Path), "a d")
		rig.Equal(t, "dropped", counts.Dropped.Load(), 2)
		rig.Equal(t, "lines", strings.Count(log.String(), "cannot be written"), 1)
	})
}

func TestUnansweredRequestsAreBounded(t *testing.T) {
	settings, counts := settingsIn(t), new(Counts)
	settings.Failed = true
	s := newSieve(&settings, counts, func(*record) { t.Error("one was passed on") })
	const count = 2000
	for id := range uint32(count) {
		s.add(&record{Traced: message("a", "a", false, id, 0, avp.Class.With(make([]byte, 32<<10)))})
	}
	if held := len(s.byLeg); held*(32<<10) > maxHeld || held+int(counts.Dropped.Load()) != count {
		t.Errorf("%d are held, and %d were dropped", held, counts.Dropped.Load())
	}
}
