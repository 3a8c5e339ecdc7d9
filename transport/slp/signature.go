package slp

import (
	"crypto/dsa" //nolint:staticcheck // the only algorithm that SLP has
	"crypto/sha1"
	"encoding/asn1"
	"encoding/binary"
	"math/big"
	"time"
)

const dsaWithSHA1 = 2 // a Block Structure Descriptor

// signed is a part of a message, with its authentication blocks.
type signed struct {
	content    []byte // what they cover between their SPI and their timestamp (section 9.2.1)
	signatures []signature
}

type signature struct {
	structure uint16
	expires   uint32 // in Unix seconds
	spi       string
	value     []byte
}

// validFor returns for how long the key of an SPI vouches for it, or 0.
func (s signed) validFor(spi string, key *dsa.PublicKey, now time.Time) time.Duration {
	for _, block := range s.signatures {
		if block.structure != dsaWithSHA1 || !sameString(block.spi, spi) {
			continue
		}
		// Only the first is tried, so that one datagram cannot ask for much work.
		left := time.Unix(int64(block.expires), 0).Sub(now)
		if left > 0 && block.covers(s.content, key) {
			return left
		}
		break
	}
	return 0
}

// covers takes the bare Dss-Sig-Value, and also the form of section 9.2.2, which puts an OID before it.
func (s signature) covers(content []byte, key *dsa.PublicKey) bool {
	var algorithm asn1.ObjectIdentifier
	value := s.value
	if rest, err := asn1.Unmarshal(value, &algorithm); err == nil && algorithm.Equal(asn1.ObjectIdentifier{1, 2, 840, 10040, 4, 3}) {
		value = rest
	}
	var pair struct{ R, S *big.Int }
	if _, err := asn1.Unmarshal(value, &pair); err != nil { // a certificate path may follow, but keys come from the operator
		return false
	}
	digest := sha1.Sum(binary.BigEndian.AppendUint32(append(appendString(nil, s.spi), content...), s.expires))
	return dsa.Verify(key, digest[:], pair.R, pair.S)
}
