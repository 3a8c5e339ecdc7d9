package ratelog

import (
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestEachMessageHasItsOwnBudget(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		log := New(slog.New(slog.NewTextHandler(&out, nil)))
		want := func(text string, count int) {
			t.Helper()
			if got := strings.Count(out.String(), text); got != count {
				t.Fatalf("%q occurs %d times, want %d:\n%s", text, got, count, &out)
			}
		}
		for i := range PerSecond + 5 {
			log.Debug("flood") // below the level, so it spends nothing
			log.With("peer", i).WithGroup("link").Warn("flood")
		}
		log.Warn("rare")
		time.Sleep(time.Second - 1)
		log.Warn("flood")
		want("msg=flood peer=", PerSecond)
		want("msg=flood", PerSecond)
		want("msg=rare", 1)

		time.Sleep(time.Nanosecond)
		log.Warn("flood")
		log.Warn("flood")
		want("msg=flood suppressed=6\n", 1)
		want("msg=flood\n", 1)
	})
}
