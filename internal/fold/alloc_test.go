//go:build !race

package fold

import (
	"bytes"
	"testing"
)

func TestAllocs(t *testing.T) {
	name := bytes.Repeat([]byte("A"), MaxName)
	lower := Lower(name)
	m, patterns := map[string]int{lower: 1}, []string{"*.b", lower}
	n := testing.AllocsPerRun(100, func() {
		if _, ok := Get(m, name); !ok || !Equal(name, lower) || !Match(patterns, name) || !Valid(name) {
			t.Error("the name is not recognised")
		}
	})
	if n != 0 {
		t.Errorf("%v allocations", n)
	}
}
