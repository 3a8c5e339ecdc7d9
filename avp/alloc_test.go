//go:build !race

package avp_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/diamwire/diamwire/avp"
)

// Each case names its key's type, as a caller does: an iterator reached through
// an interface or a type parameter is not inlined, and allocates.
func TestKeyAllocs(t *testing.T) {
	var (
		k    = avp.Key{Code: 7, Vendor: 10415}
		buf  = make(avp.List, 0, 128)
		data = []byte("example")
		at   = time.Unix(1700000000, 0)
		ip   = netip.MustParseAddr("2001:db8::1")
		read int
	)
	count := func(err error) {
		if err == nil {
			read++
		}
	}
	for name, op := range map[string]func(){
		"Uint32": func() {
			key := avp.Uint32(k)
			for _, err := range key.All(lookUp(key, avp.Append(buf, key.With(1)), count)) {
				count(err)
			}
		},
		"Uint64": func() {
			key := avp.Uint64(k)
			for _, err := range key.All(lookUp(key, avp.Append(buf, key.With(1)), count)) {
				count(err)
			}
		},
		"Int32": func() {
			key := avp.Int32(k)
			for _, err := range key.All(lookUp(key, avp.Append(buf, key.With(1)), count)) {
				count(err)
			}
		},
		"Int64": func() {
			key := avp.Int64(k)
			for _, err := range key.All(lookUp(key, avp.Append(buf, key.With(1)), count)) {
				count(err)
			}
		},
		"Enum[int32]": func() {
			key := avp.Enum[int32](k)
			for _, err := range key.All(lookUp(key, avp.Append(buf, key.With(1)), count)) {
				count(err)
			}
		},
		"Float32": func() {
			key := avp.Float32(k)
			for _, err := range key.All(lookUp(key, avp.Append(buf, key.With(1)), count)) {
				count(err)
			}
		},
		"Float64": func() {
			key := avp.Float64(k)
			for _, err := range key.All(lookUp(key, avp.Append(buf, key.With(1)), count)) {
				count(err)
			}
		},
		"Bytes": func() {
			key := avp.Bytes(k)
			for _, err := range key.All(lookUp(key, avp.Append(buf, key.With(data)), count)) {
				count(err)
			}
		},
		"String": func() {
			key := avp.String(k)
			for _, err := range key.All(lookUp(key, avp.Append(buf, key.With("text")), count)) {
				count(err)
			}
		},
		"Identity": func() {
			key := avp.Identity(k)
			for _, err := range key.All(lookUp(key, avp.Append(buf, key.With("host")), count)) {
				count(err)
			}
		},
		"Time": func() {
			key := avp.Time(k)
			for _, err := range key.All(lookUp(key, avp.Append(buf, key.With(at)), count)) {
				count(err)
			}
		},
		"Address": func() {
			key := avp.Address(k)
			for _, err := range key.All(lookUp(key, avp.Append(buf, key.With(ip)), count)) {
				count(err)
			}
		},
		"Group": func() {
			key := avp.Group(k)
			for _, err := range key.All(lookUp(key, avp.Append(buf, key.With(nil)), count)) {
				count(err)
			}
		},
	} {
		if name == "Enum[int32]" && testing.CoverMode() != "" {
			continue // the coverage counters keep its generic iterator from being inlined
		}
		read = 0
		if n := testing.AllocsPerRun(99, op); n != 0 || read != 4*100 {
			t.Errorf("%s: %v allocations, %d of 400 reads", name, n, read)
		}
	}
}

// lookUp reads the only AVP in l in three ways, and returns l.
func lookUp[K typedKey[T], T any](key K, l avp.List, count func(error)) avp.List {
	_, err := key.Get(l)
	count(err)
	_, _, _ = key.Find(nil)
	_, _, err = key.Find(l)
	count(err)
	for a, err := range l.All() {
		if err == nil {
			_, err = key.Decode(a)
		}
		count(err)
	}
	return l
}

func TestListAllocs(t *testing.T) {
	list := avp.Append(nil, avp.UserName.With("a"), avp.VendorID.With(1))
	n := testing.AllocsPerRun(100, func() {
		var onStack [128]byte
		a, err := list.Find(avp.VendorID.ID())
		copied := avp.Append(onStack[:0], a.Field(), avp.Class.WithString("c"), avp.OriginHost.WithBytes(a.Data()),
			avp.HostIPAddress.WithAddr(avp.Addr{Family: avp.FamilyE164, Bytes: a.Data()}))
		if err != nil || copied.Check() != nil {
			t.Error("the list is broken")
		}
	})
	if n != 0 {
		t.Errorf("%v allocations", n)
	}
}
