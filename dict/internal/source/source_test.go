package source

import (
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

// FuzzParse checks that an error names a line of the text, and that comments
// change nothing. It is far quicker than fuzzing dict.Load.
func FuzzParse(f *testing.F) {
	f.Add("vendor 1 V\napplication 9 A accounting as B\ncommand 9 C\n request <A> 1*2{ B }\n answer *[AVP]\n")
	f.Add("avp 1 E Enumerated M as F\n\t-1 X, 2 Y as Z\navp 2 G Grouped\n [E]\nresult 5999 R")
	f.Add("avp 1 E Unsigned32\n 1 X,, 2")
	f.Fuzz(func(t *testing.T, text string) {
		set, err := Parse("f", text)
		if err != nil {
			var line int
			if n, _ := fmt.Sscanf(err.Error(), "f:%d:", &line); n != 1 || line < 1 || line > strings.Count(text, "\n")+1 {
				t.Fatalf("the error is %q", err)
			}
			return
		}
		again, err := Parse("f", strings.ReplaceAll(text, "\n", " # avp {\n"))
		if diff := cmp.Diff(set, again); diff != "" {
			t.Fatalf("with comments: %v %s", err, diff)
		}
	})
}
