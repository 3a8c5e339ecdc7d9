package credential

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"

	"github.com/diamwire/diamwire/internal/textfile"
)

// A block is what lies between a BEGIN and an END. Package pem passes in silence
// over one that it cannot read, so the blocks are found here.
type block struct {
	line      int
	kind      string
	der       []byte
	encrypted bool
	fault     error // why there is no der
}

// boundary also finds a certificate whose dashes a word processor has changed.
var boundary = regexp.MustCompile(`-{3,5} ?(BEGIN|END) +(\w[\w .#]*?) ?-{3,5}|(BEGIN) +(CERTIFICATE)`)

func readFile(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	raw, err := io.ReadAll(io.LimitReader(f, textfile.MaxSize+1))
	if len(raw) > textfile.MaxSize {
		return nil, fmt.Errorf("%s is larger than %d MiB", path, textfile.MaxSize>>20)
	}
	return raw, err
}

// asASCII undoes what editors add. A bundle is often several files joined, each
// in its own encoding, so no one decoder would do; but all of PEM is ASCII.
func asASCII(raw []byte) string {
	return strings.NewReplacer(
		"\xef\xbb\xbf", "", "\xff\xfe", "", "\xfe\xff", "", // byte-order marks
		"\r\n", "\n", "\r", "\n", "\xc2\xa0", " ", "\xa0", " ",
	).Replace(string(bytes.ReplaceAll(raw, []byte{0}, nil)))
}

func findBlocks(raw []byte) (blocks []block) {
	text := asASCII(raw)
	var (
		open      *block
		disabled  bool // the open block is commented out
		end, line = 0, 1
	)
	for _, at := range boundary.FindAllStringSubmatchIndex(text, -1) {
		spoilt := at[2] < 0
		if spoilt {
			copy(at[2:], at[6:])
		}
		between, begins, kind := text[end:at[0]], text[at[2]:at[3]] == "BEGIN", text[at[4]:at[5]]
		end, line = at[1], line+strings.Count(between, "\n")
		before := strings.TrimSpace(between[strings.LastIndexByte(between, '\n')+1:])
		commented := before != "" && strings.Trim(before, "#;/ \t") == "" || spoilt && strings.HasPrefix(before, "#")
		switch {
		case open == nil && !begins && !commented:
			blocks = append(blocks, block{line: line, kind: kind, fault: errors.New("it has an END line and no BEGIN line")})
		case open == nil || disabled:
		case begins || kind != open.kind:
			open.fault = cmp.Or(open.fault, errNoEnd)
			blocks = append(blocks, *open)
		default:
			open.decode(between)
			blocks = append(blocks, *open)
		}
		if open = nil; begins {
			open, disabled = &block{line: line, kind: kind}, commented
			if spoilt {
				open.fault = errors.New("its BEGIN line needs five hyphens at each end")
			} else if before != "" && before != `\n` { // it may be meant as a comment, so it is not trusted
				open.fault = errors.New("other text stands before BEGIN on its line")
			}
		}
	}
	if open != nil && !disabled {
		open.fault = cmp.Or(open.fault, errNoEnd)
		blocks = append(blocks, *open)
	}
	return blocks
}

var errNoEnd = errors.New("it has no END line")

func (b *block) decode(body string) {
	var encoded strings.Builder
	for line := range strings.Lines(strings.ReplaceAll(body, `\n`, "\n")) { // as copied out of JSON
		if strings.Contains(line, ":") { // a header of RFC 1421
			b.encrypted = b.encrypted || strings.Contains(line, "ENCRYPTED")
		} else {
			encoded.WriteString(strings.Join(strings.Fields(line), ""))
		}
	}
	var err error
	if b.der, err = base64.RawStdEncoding.DecodeString(strings.TrimRight(encoded.String(), "=")); err != nil && b.fault == nil {
		b.fault = errors.New("its base64 is broken")
	}
}
