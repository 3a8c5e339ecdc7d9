package fold

import "testing"

func BenchmarkEqual(b *testing.B) {
	for _, c := range []struct{ name, a, b string }{
		{"Same", "dra.r1.example", "dra.r1.example"},
		{"SameLong", "mme01.epc.mnc001.mcc001.3gppnetwork.org", "mme01.epc.mnc001.mcc001.3gppnetwork.org"},
		{"OtherCase", "DRA.R1.example", "dra.r1.example"},
		{"OtherName", "ocs.r3.example", "dra.r1.example"},
		{"OtherNameLate", "dra.r3.example", "dra.r1.example"},
		{"OtherLength", "proxy.r2.example", "dra.r1.example"},
	} {
		b.Run(c.name, func(b *testing.B) {
			received := []byte(c.a)
			for b.Loop() {
				Equal(received, c.b)
			}
		})
	}
}
