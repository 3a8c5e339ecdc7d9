package capture

import (
	"fmt"
	"slices"
)

const diameterPort = 3868

// A conversation is what is known of a flow's protocol. Most of a capture may be
// other traffic, whose gaps are of no interest.
type conversation struct {
	reader   *reader
	diameter bool
	tls      bool
	// withheld is the first notice, or else the first fault, from before it was known to be Diameter.
	withheld *Notice
}

func (p Path) hasPort(ports ...uint16) bool {
	return slices.Contains(ports, p.Source.Port()) || slices.Contains(ports, p.Destination.Port())
}

func (c *conversation) message(data []byte, at Stamp, path Path) {
	c.diameter, c.tls = true, false
	if c.withheld != nil {
		c.reader.notice(*c.withheld)
		c.withheld = nil
	}
	c.reader.message(Message{Stamp: at, Path: path, Bytes: data})
}

func (c *conversation) report(at Stamp, path Path, fault bool, format string, args ...any) {
	if c.tls || !c.diameter && c.withheld != nil && (c.withheld.Fault || !fault) {
		return
	}
	n := Notice{at.Packet, fmt.Sprintf(format, args...), fault}
	if path.Source.IsValid() {
		n.Text = path.String() + ": " + n.Text
	}
	if c.diameter {
		c.reader.notice(n)
	} else {
		c.withheld = &n
	}
}

// encrypted reports TLS once. What follows is still searched, in case that was wrong.
func (c *conversation) encrypted(at Stamp, path Path) {
	switch {
	case c.tls:
	case c.diameter, path.hasPort(5658, 5868): // RFC 6733 has the first, and IANA the second
		c.reader.notice(Notice{Packet: at.Packet, Text: path.String() + ": TLS hides this connection's messages"})
	default:
		c.reader.count(at, false, "TLS hides what this connection holds, which may not be Diameter")
	}
	c.tls = true
}

// startsTLS reports whether data starts with the header of a TLS or DTLS record.
func startsTLS(data []byte) bool {
	return len(data) >= 5 && data[0] >= 20 && data[0] <= 23 &&
		(data[1] == 3 && data[2] <= 4 && be16(data[3:]) <= 1<<14+2048 || data[1] == 0xfe && data[2] >= 0xfc)
}

// whole reads bytes that start and end with a message, if they are Diameter.
func (c *conversation) whole(data []byte, at Stamp, path Path) {
	f := framer{conversation: c, path: path, footing: aligned}
	f.cut(data, at, true)
	f.reportSkipped()
}
