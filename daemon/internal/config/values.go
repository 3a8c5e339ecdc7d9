package config

import (
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/route"
)

// converter turns written values into the library's, and keeps the first fault.
// An absent value becomes zero, which the library reads as its default.
type converter struct {
	tree     *tree
	folder   string // that relative paths start from
	fault    *fault
	warnings []fault
}

type fault struct {
	key string // such as "peer[1].connect"
	err error
}

func (c *converter) fail(key, format string, args ...any) {
	if c.fault == nil {
		c.fault = &fault{key, fmt.Errorf(format, args...)}
	}
}

// warn is for a doubtful value, with which a node starts all the same.
func (c *converter) warn(key, format string, args ...any) {
	c.warnings = append(c.warnings, fault{key, fmt.Errorf(format, args...)})
}

// understood notes the plainest way to write a key's text, or one of its entries.
func (c *converter) understood(key, written, plain string) {
	at, _ := c.tree.root.find(key)
	for _, n := range append([]*node{at}, at.members...) {
		if n.text == written {
			n.text = plain
		}
	}
}

func (c *converter) duration(key string, text *string) time.Duration {
	if text == nil {
		return 0
	}
	d, err := time.ParseDuration(*text)
	if err != nil || d <= 0 {
		c.fail(key, `%q is not a duration above zero, such as "30s" or "500ms"`, *text)
	}
	return d
}

func (c *converter) count(key string, n *int) int {
	if n == nil {
		return 0
	}
	if *n <= 0 {
		c.fail(key, "must be at least 1, not %d", *n)
	}
	return *n
}

func (c *converter) addresses(key string, texts []string) (ips []netip.Addr) {
	for _, text := range texts {
		ip, err := netip.ParseAddr(text)
		if err != nil {
			c.fail(key, "%q is not an IP address", text)
		}
		ips = append(ips, ip)
	}
	return ips
}

func (c *converter) hostPort(key, text string) string {
	_, port, _ := net.SplitHostPort(text)
	if _, err := strconv.ParseUint(port, 10, 16); err != nil && text != "" {
		c.fail(key, `%q is not a host and port, such as "127.0.0.1:9868"`, text)
	}
	return text
}

func (c *converter) priority(key string, n *int) *avp.Priority {
	if n == nil {
		return nil
	}
	if *n < 0 || *n > 15 {
		c.fail(key, "a priority is from 0 to 15, not %d", *n)
	}
	return new(avp.Priority(*n))
}

func (c *converter) remap(key string, pairs [][]int) (remap map[avp.Priority]avp.Priority) {
	for _, pair := range pairs {
		if len(pair) != 2 {
			c.fail(key, "%v is not a pair [from, to]", pair)
			return nil
		}
		if remap == nil {
			remap = make(map[avp.Priority]avp.Priority)
		}
		from := *c.priority(key, &pair[0])
		if _, twice := remap[from]; twice {
			c.fail(key, "priority %d is listed twice", from)
		}
		remap[from] = *c.priority(key, &pair[1])
	}
	return remap
}

func (c *converter) trust(key string, name *string) route.Trust {
	return choose(c, key, name, []choice[route.Trust]{
		{"none", route.TrustNone}, {"adjacent", route.TrustAdjacent}, {"all", route.TrustAll},
	})
}

type choice[T any] struct {
	name  string
	value T
}

// choose returns the named choice, or the first if there is no name.
func choose[T any](c *converter, key string, name *string, choices []choice[T]) T {
	var names []string
	for _, option := range choices {
		if name == nil {
			return option.value
		}
		if squash(*name) == squash(option.name) {
			c.understood(key, *name, option.name)
			return option.value
		}
		names = append(names, strconv.Quote(option.name))
	}
	c.fail(key, "%q is not one of %s", *name, strings.Join(names, ", "))
	return choices[0].value
}
