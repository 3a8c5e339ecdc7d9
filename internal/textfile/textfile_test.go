package textfile

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestRead(t *testing.T) {
	for _, c := range []struct{ name, raw, text, reason string }{
		{name: "empty"},
		{name: "UTF-8", raw: "aé\n", text: "aé\n"},
		{name: "mark", raw: "\ufeffaé", text: "aé"},
		{name: "line ends", raw: "a\r\nb\rc\n\r\n", text: "a\nb\nc\n\n"},
		{name: "UTF-16LE", raw: "\xff\xfea\x00\xe9\x00\r\x00\n\x00", text: "aé\n"},
		{name: "UTF-16BE", raw: "\xfe\xff\x00a\xd8\x3d\xde\x00", text: "a\U0001f600"},
		{name: "UTF-16LE unmarked", raw: "a\x00b\x00", text: "ab"},
		{name: "UTF-16BE unmarked", raw: "\x00a\x00b", text: "ab"},
		{name: "UTF-16 cut short", raw: "\xff\xfea", reason: "odd number"},
		{name: "UTF-32LE", raw: "\xff\xfe\x00\x00a\x00\x00\x00", reason: "UTF-32"},
		{name: "UTF-32BE", raw: "\x00\x00\xfe\xff\x00\x00\x00a", reason: "UTF-32"},
	} {
		path := filepath.Join(t.TempDir(), "sample")
		if err := os.WriteFile(path, []byte(c.raw), 0o600); err != nil {
			t.Fatal(err)
		}
		text, err := Read(path)
		if string(text) != c.text || (err != nil) != (c.reason != "") ||
			err != nil && (!strings.HasPrefix(err.Error(), path) || !strings.Contains(err.Error(), c.reason)) {
			t.Errorf("%s: %q, %v; want %q, %s", c.name, text, err, c.text, c.reason)
		}
	}
}

func TestReadRefusesWhatIsNotText(t *testing.T) {
	folder := t.TempDir()
	huge := filepath.Join(folder, "huge")
	if err := os.WriteFile(huge, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	if err := os.Truncate(huge, MaxSize+1); err != nil {
		t.Fatal(err)
	}
	for path, says := range map[string]string{folder: folder, filepath.Join(folder, "absent"): "absent", huge: "huge: the file is larger than 64 MiB"} {
		if _, err := Read(path); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("%s: %v", path, err)
		}
	}
}
