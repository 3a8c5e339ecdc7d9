package wire

import (
	"errors"
	"testing"
)

func TestFailure(t *testing.T) {
	userUnknown := ExperimentalResult{Vendor: 10415, Code: 5001}
	for name, c := range map[string]struct {
		set  func(*Message)
		want error
	}{
		"success":              {func(m *Message) { m.SetResult(LimitedSuccess) }, nil},
		"a vendor's success":   {func(m *Message) { m.SetExperimentalResult(ExperimentalResult{10415, 2001}) }, nil},
		"the IETF's 5001":      {func(m *Message) { m.SetResult(AVPUnsupported) }, AVPUnsupported},
		"a vendor's 5001":      {func(m *Message) { m.SetExperimentalResult(userUnknown) }, userUnknown},
		"both":                 {func(m *Message) { m.SetExperimentalResult(userUnknown); m.SetResult(TooBusy) }, TooBusy},
		"no result whatsoever": {func(*Message) {}, Result(0)},
	} {
		m := NewRequest(testCommand)
		if c.set(m); !errors.Is(m.Failure(), c.want) {
			t.Errorf("%s: got %v, want %v", name, m.Failure(), c.want)
		}
		m.Release()
	}
}
