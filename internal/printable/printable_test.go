package printable

import "testing"

func TestString(t *testing.T) {
	const want = `"é" \x1b[2J\n\u009b\u202e\x7f` + "\ufffd"
	if got := String("\"é\" \x1b[2J\n\u009b\u202e\x7f\x9b"); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
