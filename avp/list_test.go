package avp_test

import (
	"bytes"
	"errors"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/diamwire/diamwire/avp"
)

func TestView(t *testing.T) {
	for _, tt := range []struct {
		name, avp string
		id        avp.ID
		flags     avp.Flags
		data      string
	}{
		{"IETF", "00000005 40000009 61", avp.ID{Code: 5}, avp.Mandatory, "a"},
		{"vendor", "00000005 8000000d 000028af 61", avp.ID{Code: 5, Vendor: 10415}, avp.VendorSpecific, "a"},
		{"V bit with vendor 0", "00000005 8000000d 00000000 61", avp.ID{Code: 5}, avp.VendorSpecific, "a"},
		{"P and reserved flags", "00000005 3f000009 61", avp.ID{Code: 5}, avp.Protected | 0x1f, "a"},
		{"empty", "ffffffff 00000008", avp.ID{Code: 1<<32 - 1}, 0, ""},
	} {
		want := unhex(tt.avp)
		// Padding is ignored, and the last AVP may do without.
		for _, list := range []avp.List{want, append(want, []byte{0xff, 0xff, 0xff}[:-len(want)&3]...)} {
			a, err := list.Find(tt.id)
			if err != nil || list.Check() != nil || !bytes.Equal(a, want) {
				t.Fatalf("%s: found %x, %v", tt.name, a, err)
			}
			if a.ID() != tt.id || a.Flags() != tt.flags || string(a.Data()) != tt.data || cap(a.Data()) != len(tt.data) {
				t.Errorf("%s: %v, flags %x, data %q", tt.name, a.ID(), a.Flags(), a.Data())
			}
			if copied := avp.Append(nil, a.Field()); !bytes.Equal(copied, pad(want)) {
				t.Errorf("%s: copied as %x", tt.name, copied)
			}
		}
	}
}

func TestAbsentAndCutViews(t *testing.T) {
	whole := avp.AVP(unhex("00000005 8000000c 000028af"))
	for n := range len(whole) {
		a := whole[:n]
		if a.ID().Vendor != 0 || len(a.Data()) != 0 || n < 8 && (a.ID().Code != 0 || a.Flags() != 0) {
			t.Errorf("%d bytes read as %v, flags %x, data %x", n, a.ID(), a.Flags(), a.Data())
		}
	}
}

func TestBrokenList(t *testing.T) {
	good := avp.Append(nil, avp.UserName.With("a"))
	for _, tt := range []struct{ name, rest, failed string }{
		{"length 0", "00000007 40000000 01020304", "00000007 40000008"},
		{"length 1", "00000007 40000001 01020304", "00000007 40000008"},
		{"length 7", "00000007 40000007", "00000007 40000008"},
		{"length 8 with V", "00000007 c0000008 000028af", "00000007 c000000c 000028af"},
		{"length 11 with V", "00000007 c000000b 000028af", "00000007 c000000c 000028af"},
		{"one past the end", "00000007 4000000d 01020304", "00000007 40000008"},
		{"far past the end", "00000007 40ffffff 01020304", "00000007 40000008"},
		{"half a header", "00000007", "00000007 00000008"},
		{"no room for the vendor", "00000007 c000000c", "00000007 c000000c 00000000"},
		{"base Unsigned32", "0000010c 40000000", "0000010c 4000000c 00000000"},
		{"base Unsigned64", "0000011f 40000000", "0000011f 40000010 0000000000000000"},
		{"base Address", "00000101 40000000", "00000101 4000000e 000000000000"},
		{"base code of a vendor", "0000010c c0000000 000028af", "0000010c c000000c 000028af"},
	} {
		t.Run(tt.name, func(t *testing.T) {
			list, failed := slices.Concat(good, unhex(tt.rest)), unhex(tt.failed)
			err := list.Check()
			wantFault(t, err, 5014, failed)
			if fault, _ := errors.AsType[*avp.Error](err); fault.Offset != len(good) {
				t.Errorf("offset %d, want %d", fault.Offset, len(good))
			}
			var seen []avp.AVP
			for a, err := range list.All() {
				if (err != nil) != (len(seen) == 1) {
					t.Errorf("AVP %d came with %v", len(seen), err)
				}
				seen = append(seen, a)
			}
			if len(seen) != 2 || !bytes.Equal(seen[1], failed) {
				t.Errorf("yielded %x", seen)
			}
			if name, err := avp.UserName.Get(list); string(name) != "a" || err != nil {
				t.Errorf("before the break: %q, %v", name, err)
			}
			_, err = list.Find(avp.Class.ID())
			wantFault(t, err, 5014, failed)
			_, err = avp.AccountingRecordNumber.Get(list)
			wantFault(t, err, 5014, failed)
		})
	}
}

func TestIteratorsStopEarly(t *testing.T) {
	list := avp.Append(nil, avp.VendorID.With(1), avp.VendorID.With(2))
	calls := 0
	list.All()(func(avp.AVP, error) bool { calls++; return false })
	avp.VendorID.All(list)(func(uint32, error) bool { calls++; return false })
	if calls != 2 {
		t.Errorf("%d calls, want one from each iterator", calls)
	}
}

func TestAppendPadsTheListFirst(t *testing.T) {
	got := avp.Append(unhex("00000001 40000009 61"), avp.VendorID.With(1))
	if want := unhex("00000001 40000009 61000000 0000010a 4000000c 00000001"); !bytes.Equal(got, want) {
		t.Errorf("got %x, want %x", got, want)
	}
}

func TestErrorOutlivesTheBytes(t *testing.T) {
	const bad = "0000010a 40000009 61"
	list := unhex(bad)
	_, err := avp.VendorID.Get(list)
	clear(list)
	wantFault(t, err, 5014, unhex(bad))
}

func TestErrorConstructors(t *testing.T) {
	wantFault(t, avp.Invalid(avp.UserName.With("a")), 5004, unhex("00000001 40000009 61"))
	wantFault(t, avp.Missing(avp.VendorID.With(0)), 5005, unhex("0000010a 4000000c 00000000"))
	wantFault(t, avp.Missing(avp.EventTimestamp.With(time.Time{})), 5005, unhex("00000037 4000000c 00000000"))
	wantFault(t, avp.Missing(avp.HostIPAddress.With(netip.Addr{})), 5005, unhex("00000101 4000000e 000000000000"))
}

func TestErrorText(t *testing.T) {
	for result, want := range map[uint32]string{
		5001: "is not supported (5001)",
		5004: "has an invalid value (5004)",
		5005: "is missing (5005)",
		5008: "is not allowed (5008)",
		5009: "occurs too many times (5009)",
		5014: "has an invalid length (5014)",
		5007: "is refused (5007)",
	} {
		err := avp.Error{Result: result, Failed: encode(10415, nil)}
		if want = "AVP 7 of vendor 10415 " + want; err.Error() != want {
			t.Errorf("got %q, want %q", err.Error(), want)
		}
	}
}
