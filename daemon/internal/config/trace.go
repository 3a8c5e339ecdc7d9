package config

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/diamwire/diamwire/daemon/internal/trace"
	"github.com/diamwire/diamwire/internal/fold"
)

type traceTable struct {
	File     string   `toml:"file"`
	FileSize *int     `toml:"file_size"`
	Files    *int     `toml:"files"`
	Peers    []string `toml:"peers"`
	IMSI     []string `toml:"imsi"`
	Failed   bool     `toml:"failed"`
}

// trace needs the node's routes, whose timeouts say when a request has gone unanswered.
func (c *converter) trace(t *traceTable, f *File) *trace.Settings {
	if t == nil {
		return nil
	}
	s := &trace.Settings{
		Path: c.path("trace.file", t.File), FileSize: cmp.Or(c.count("trace.file_size", t.FileSize), 64<<20), Files: cmp.Or(c.count("trace.files", t.Files), 4),
		Peers: t.Peers, IMSI: t.IMSI, Failed: t.Failed, Host: f.Node.Host, Patience: cmp.Or(f.Node.RequestTimeout, 10*time.Second),
	}
	for i := range f.Node.Routes {
		s.Patience = max(s.Patience, f.Node.Routes[i].Timeout)
	}
	s.Patience += 2 * time.Second // the node's own answer to a timeout comes first
	if s.FileSize < trace.LeastFileSize {
		c.fail("trace.file_size", "must be at least 1 MiB, not %d bytes", s.FileSize)
	}
	if s.Files > trace.MaxFiles {
		c.fail("trace.files", "must be at most %d, not %d", trace.MaxFiles, s.Files)
	}
	for i, host := range t.Peers {
		if !fold.ValidPattern(host) {
			c.fail(fmt.Sprintf("trace.peers[%d]", i), `%q is not a name, "*", or a pattern such as "*.example.net"`, host)
		}
	}
	for i, prefix := range t.IMSI {
		if prefix == "" || len(prefix) > 15 || strings.Trim(prefix, "0123456789") != "" {
			c.fail(fmt.Sprintf("trace.imsi[%d]", i), "%q is not from 1 to 15 digits", prefix)
		}
	}
	if _, err := os.Stat(filepath.Dir(s.Path)); err != nil {
		c.fail("trace.file", "%w", err)
	} else if _, err := trace.CheckFile(s.Path); err != nil {
		c.fail("trace.file", "%w", err)
	} else if isReadOnly(filepath.Dir(s.Path)) {
		c.fail("trace.file", "this user cannot create files in %s", filepath.Dir(s.Path))
	}
	return s
}

// isReadOnly passes over a full disk, which must not keep a node from its reload.
func isReadOnly(folder string) bool {
	probe, err := os.CreateTemp(folder, ".diamwire-")
	if err == nil {
		_, _ = probe.Close(), os.Remove(probe.Name())
	}
	return errors.Is(err, os.ErrPermission) || errors.Is(err, syscall.EROFS)
}
