package route

import (
	"fmt"
	"math"
	"testing"
)

// Agents of different releases must agree on where a session belongs.
func TestAffinityIsFixed(t *testing.T) {
	const want = 1.7734890584615015
	for _, host := range []string{"ocs.example", "OCS.Example"} {
		if got := Affinity([]byte("cli;1;2"), host, 3); math.Abs(got-want) > 1e-12 {
			t.Errorf("%s scores %v, want %v", host, got, want)
		}
	}
}

func TestAffinitySharesByWeight(t *testing.T) {
	const sessions = 20000
	weights, shares := map[string]int{"a.example": 1, "b.example": 1, "c.example": 3, "d.example": 5}, map[string]int{}
	for i := range sessions {
		session, best, most := fmt.Appendf(nil, "cli.example;1700000000;%d", i), "", 0.0
		for host, weight := range weights {
			if score := Affinity(session, host, weight); score > most {
				best, most = host, score
			}
		}
		shares[best]++
	}
	for host, weight := range weights {
		if share := float64(shares[host]) / sessions; math.Abs(share-float64(weight)/10) > 0.015 {
			t.Errorf("%s has weight %d of 10, and a share of %.3f", host, weight, share)
		}
	}
}
