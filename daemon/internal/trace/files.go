package trace

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/pcapgo"
)

const (
	// LeastFileSize has room for the largest record.
	LeastFileSize = 1 << 20
	// MaxFiles bounds Settings.Files.
	MaxFiles = 1000

	magic = "\x0a\x0d\x0d\x0a" // begins a pcapng file
	// blockOverhead is more than a block adds to its record.
	blockOverhead = 64
	flushAbove    = 512 << 10
	// retryTime spaces the attempts to begin a file, and the log's lines about failures.
	retryTime = 5 * time.Second
)

// files writes records to the newest of a few files. A file always ends with a whole record.
type files struct {
	*Settings
	counts *Counts
	log    *slog.Logger

	file   *os.File // nil if none could be begun
	size   int      // of the file, without what is unwritten
	failed time.Time

	header    []byte
	encoder   *pcapgo.NgWriter // writes to unwritten
	unwritten bytes.Buffer
	records   uint64 // in unwritten
	pdu       []byte
}

func openFiles(settings *Settings, counts *Counts, log *slog.Logger) (f *files, err error) {
	f = &files{Settings: settings, counts: counts, log: log}
	f.encoder, err = pcapgo.NewNgWriterInterface(&f.unwritten,
		pcapgo.NgInterface{Name: settings.Host, LinkType: linkTypeExportedPDU, SnapLength: maxRecord, TimestampResolution: 9},
		pcapgo.NgWriterOptions{SectionInfo: pcapgo.NgSectionInfo{Application: "diamwire"}})
	if err == nil {
		err = f.encoder.Flush()
	}
	if err != nil {
		return nil, err
	}
	f.header = bytes.Clone(f.unwritten.Bytes())
	f.unwritten.Reset()
	return f, f.begin()
}

// name returns "trace.pcapng" for age 0, and "trace.1.pcapng" for age 1.
func (f *files) name(age int) string {
	if age == 0 {
		return f.Path
	}
	extension := filepath.Ext(f.Path)
	return fmt.Sprintf("%s.%d%s", strings.TrimSuffix(f.Path, extension), age, extension)
}

// CheckFile reports whether there is a file at path. It is an error if that is
// not a capture, since it would be moved and in the end deleted.
func CheckFile(path string) (exists bool, err error) {
	info, err := os.Lstat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return false, nil
	case err != nil:
		return false, err
	case !info.Mode().IsRegular():
		return true, fmt.Errorf("%s is not a regular file", path)
	}
	file, err := os.Open(path)
	if err != nil {
		return true, err
	}
	defer file.Close()
	start, err := io.ReadAll(io.LimitReader(file, int64(len(magic))))
	if err == nil && !strings.HasPrefix(magic, string(start)) {
		err = fmt.Errorf("%s exists and is not a pcapng file, so it is left alone", path)
	}
	return true, err
}

// begin moves each file up by one, deletes those past the last, and creates the newest.
func (f *files) begin() error {
	f.closeFile()
	count := 0
	for ; count <= MaxFiles; count++ {
		if exists, err := CheckFile(f.name(count)); err != nil {
			return err
		} else if !exists {
			break
		}
	}
	for age := count - 1; age >= 0; age-- {
		var err error
		if age+1 >= f.Files {
			err = os.Remove(f.name(age))
		} else {
			err = os.Rename(f.name(age), f.name(age+1))
		}
		if err != nil {
			return err
		}
	}
	// It holds subscribers' data. A file that was there could have other rights, or readers.
	file, err := os.OpenFile(f.Path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	if _, err := file.Write(f.header); err != nil {
		_, _ = file.Close(), os.Remove(f.Path) // else each attempt would push a good file out
		return err
	}
	f.file, f.size = file, len(f.header)
	return nil
}

func (f *files) write(r *record) {
	f.pdu = appendTags(f.pdu[:0], r)
	whole := len(f.pdu) + r.size
	f.pdu = append(f.pdu, r.Bytes[:min(len(r.Bytes), maxRecord-len(f.pdu))]...)
	if f.file != nil && f.size+f.unwritten.Len()+len(f.pdu)+blockOverhead > f.FileSize {
		if f.flush(); f.size+len(f.pdu)+blockOverhead > f.FileSize {
			f.complain(f.begin())
		}
	}
	if f.file == nil && time.Since(f.failed) >= retryTime {
		f.complain(f.begin())
	}
	if f.file == nil {
		f.counts.Dropped.Add(1)
		return
	}
	// Neither can fail, since the lengths agree and the writer is memory.
	_ = f.encoder.WritePacket(gopacket.CaptureInfo{Timestamp: r.Time, CaptureLength: len(f.pdu), Length: whole}, f.pdu)
	_ = f.encoder.Flush()
	if f.records++; f.unwritten.Len() > flushAbove {
		f.flush()
	}
}

func (f *files) flush() {
	if f.records == 0 {
		return
	}
	if _, err := f.file.WriteAt(f.unwritten.Bytes(), int64(f.size)); err != nil {
		_ = f.file.Truncate(int64(f.size)) // failing that, the next write covers the torn record
		f.counts.Dropped.Add(f.records)
		f.complain(err)
	} else {
		f.size += f.unwritten.Len()
		f.counts.Written.Add(f.records)
	}
	f.unwritten.Reset()
	f.records = 0
}

func (f *files) complain(err error) {
	if err != nil && time.Since(f.failed) >= retryTime {
		f.failed = time.Now()
		f.log.Error("the trace cannot be written, so its messages are dropped", "reason", err)
	}
}

func (f *files) closeFile() {
	if f.file != nil {
		f.complain(f.file.Close())
		f.file = nil
	}
}
