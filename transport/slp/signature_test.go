package slp

import (
	"crypto/dsa" //nolint:staticcheck // the only algorithm that SLP has
	"crypto/rand"
	"crypto/sha1"
	"encoding/asn1"
	"encoding/binary"
	"math/big"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/diamwire/diamwire/internal/test/testslp"
)

var parameters = sync.OnceValue(func() (p dsa.Parameters) {
	if err := dsa.GenerateParameters(&p, rand.Reader, dsa.L1024N160); err != nil {
		panic(err)
	}
	return p
})

type signer struct {
	spi     string
	key     *dsa.PrivateKey
	life    time.Duration
	withOID bool
}

func newSigner(spi string) signer {
	key := &dsa.PrivateKey{PublicKey: dsa.PublicKey{Parameters: parameters()}}
	if err := dsa.GenerateKey(key, rand.Reader); err != nil {
		panic(err)
	}
	return signer{spi: spi, key: key, life: time.Minute}
}

func (s signer) keys() map[string]*dsa.PublicKey {
	return map[string]*dsa.PublicKey{s.spi: &s.key.PublicKey}
}

func (s signer) block(content ...[]byte) []byte {
	expires := binary.BigEndian.AppendUint32(nil, uint32(time.Now().Add(s.life).Unix()))
	digest := sha1.Sum(slices.Concat(testslp.Text(s.spi), slices.Concat(content...), expires))
	r, v, err := dsa.Sign(rand.Reader, s.key, digest[:])
	if err != nil {
		panic(err)
	}
	value, _ := asn1.Marshal([]*big.Int{r, v})
	if s.withOID {
		value = append([]byte{6, 7, 0x2a, 0x86, 0x48, 0xce, 0x38, 4, 3}, value...)
	}
	rest := slices.Concat(expires, testslp.Text(s.spi), value)
	return slices.Concat(testslp.Short(2), testslp.Short(4+len(rest)), rest)
}

func (s signer) entry(url string) []byte { return testslp.Entry(url, 300, s.block(testslp.Text(url))) }

func TestSignedURLs(t *testing.T) {
	good := newSigner("site")
	expired, renamed := good, good
	expired.life, renamed.spi = -time.Second, "other"
	forged := [][]byte{
		testslp.Entry(urlB, 300), newSigner("site").entry(urlB), expired.entry(urlB), renamed.entry(urlB),
		testslp.Entry(urlB, 300, good.block(testslp.Text(urlA))),
	}
	for _, good.withOID = range []bool{false, true} {
		entry := good.entry(urlA)
		r, _ := start(t, func(q query) [][]byte { return append(q.Services(forged...), q.Services(append(forged, entry)...)...) })
		r.Keys = good.keys()
		if got := find(t, r, targetA)[0]; got.TTL > good.life || got.TTL < good.life/2 || got.Names != nil || r.Malformed() != 10 {
			t.Errorf("got %+v, and %d of 10 were counted", got, r.Malformed())
		}
	}
}

func TestEachKeyIsAskedFor(t *testing.T) {
	const url = "service:diameter://c.example.net"
	old, next := newSigner("old"), newSigner("next")
	r, agent := start(t, func(q query) [][]byte {
		forged, list := testslp.Text("(supported-transports=SCTP)"), testslp.Text("(supported-transports=TCP)")
		switch {
		case q.SPI != "old":
			return [][]byte{q.Reply(2, 5)}
		case q.ForAttributes():
			return [][]byte{q.Reply(7, 0, forged, testslp.Blocks(old.block(list))), q.Reply(7, 0, list, testslp.Blocks(old.block(list)))}
		}
		return q.Services(old.entry(url))
	})
	r.Keys = map[string]*dsa.PublicKey{"old": &old.key.PublicKey, "next": &next.key.PublicKey}
	if find(t, r, "0 aaa://c.example.net:3868"); r.Malformed() != 1 || len(agent.Requests()) != 3 {
		t.Errorf("it asked %+v, and %d were malformed", agent.Requests(), r.Malformed())
	}
	r.Keys["next"] = nil
	if err := r.Check(); err == nil || !strings.Contains(err.Error(), "has no key") {
		t.Errorf("got %v", err)
	}
	wantDissected(t, agent.Requests())
}

// advert returns a DAAdvert, which is signed if there is a signer.
func advert(q query, booted byte, scopes string, signers ...signer) [][]byte {
	boot, url := []byte{0, 0, 0, booted}, testslp.Text("service:directory-agent://127.0.0.9")
	attributes, spis := testslp.Text("(min-refresh-interval=10)"), testslp.Text("site")
	var blocks [][]byte
	for _, s := range signers {
		blocks = append(blocks, s.block(boot, url, attributes, testslp.Text(scopes), spis))
	}
	return [][]byte{q.Reply(8, 0, boot, url, testslp.Text(scopes), attributes, spis, testslp.Blocks(blocks...))}
}

func FuzzReply(f *testing.F) {
	s := newSigner("site")
	q, list := testslp.Parse(request{function: serviceRequest}.bytes(), ""), testslp.Text("(supported-transports=TCP)")
	for _, raw := range slices.Concat(fromOpenSLP(f), q.Services(s.entry(urlA), s.entry(urlB)), advert(q, 1, "a,b", s), overflowing(nil)(q),
		[][]byte{extended(listing(urlA)(q)[0], 1, 0), q.Reply(7, 0, list, testslp.Blocks(s.block(list)))}) {
		f.Add(raw)
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		parsed := parseReply(raw)
		if parsed == nil {
			return
		}
		q := request{function: parsed.function - 1, xid: parsed.xid}
		if parsed.function == agentAdvert {
			q.subject = agentType
		}
		if got := new(Resolver).accept(raw, q); got != nil {
			for _, e := range got.entries {
				found := service{ways: parseURL(e.url)}
				if found.narrow(string(raw)); len(got.entries) > maxServices || len(targets([]service{found}, nil, time.Now())) == 0 {
					t.Errorf("%q was accepted, among %d", e.url, len(got.entries))
				}
			}
		}
		q.spi = s.spi
		if got := (&Resolver{Keys: s.keys()}).accept(raw, q); got != nil {
			if slices.ContainsFunc(got.entries, func(e entry) bool { return e.url != urlA && e.url != urlB }) {
				t.Errorf("%+v passed as signed", got.entries)
			}
		}
	})
}
