package config

import (
	"bytes"
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"
)

// A node is a value of the file: a table, a list, or a scalar. The decoder's own
// tables tell [[peer]] from [[Peer]], and keep no places, so the file is read into these.
type node struct {
	kind   unstable.Kind // Table for any table, and Array for any list
	name   string        // in its table, as first written
	offset uint32
	braced bool   // a table in braces
	text   string // a scalar's
	note   string // how it was written, if that was not a number and text is

	members []*node
	byName  map[string]int // by lower case, in a table
}

func (n *node) isTable() bool { return n.kind == unstable.Table }
func (n *node) isList() bool  { return n.kind == unstable.Array }

func (n *node) get(name string) *node {
	if i, ok := n.byName[strings.ToLower(name)]; ok {
		return n.members[i]
	}
	return nil
}

// put adds to a table, in place of any member with that name.
func (n *node) put(member *node) {
	name := strings.ToLower(member.name)
	if i, ok := n.byName[name]; ok {
		n.members[i] = member
		return
	}
	if n.byName == nil {
		n.byName = make(map[string]int)
	}
	n.byName[name], n.members = len(n.members), append(n.members, member)
}

// find follows a key such as "peer[1].connect" as far as the file has it.
func (n *node) find(key string) (nearest *node, exact bool) {
	for part := range strings.FieldsFuncSeq(key, func(r rune) bool { return strings.ContainsRune(".[]", r) }) {
		next := n.get(part)
		if i, err := strconv.Atoi(part); err == nil && n.isList() && i < len(n.members) {
			next = n.members[i]
		}
		if _, name, isHost := strings.Cut(key, "hiding.names."); isHost && n.name == "names" && n.get(name) != nil { // its dots part no keys
			return n.get(name), true
		}
		if next == nil {
			return n, false
		}
		n = next
	}
	return n, true
}

// A tree is the file, with its keys matched in any letter case.
type tree struct {
	path  string
	text  []byte
	root  *node
	slips []error // that a node starts with, such as a key in two letter cases
}

func (t *tree) line(n *node) int { return 1 + bytes.Count(t.text[:n.offset], []byte("\n")) }

func (t *tree) errorAt(n *node, format string, args ...any) error {
	return fmt.Errorf("%s: line %d: %w", t.path, t.line(n), fmt.Errorf(format, args...))
}

// locate gives a fault the line of its key or, if that is absent, of its table.
func (t *tree) locate(f fault) error {
	n, _ := t.root.find(f.key)
	return t.errorAt(n, "%s: %w", lastPart(f.key), f.err)
}

// parseTree takes text that is valid TOML.
func parseTree(path string, text []byte) *tree {
	t := &tree{path: path, text: text, root: &node{kind: unstable.Table}}
	var parser unstable.Parser
	table := t.root
	for parser.Reset(text); parser.NextExpression(); {
		switch expression := parser.Expression(); expression.Kind {
		case unstable.Table:
			table = t.open(t.descend(t.root, expression))
		case unstable.ArrayTable:
			parent, key := t.descend(t.root, expression)
			list := parent.get(key.name)
			if list == nil || !list.isList() {
				list = &node{kind: unstable.Array, name: key.name, offset: key.offset}
				t.set(parent, list)
			}
			table = &node{kind: unstable.Table, offset: key.offset}
			list.members = append(list.members, table)
		default:
			t.assign(table, expression)
		}
	}
	return t
}

// descend returns the last part of a dotted key, as an empty table, and the table that it is in.
func (t *tree) descend(table *node, expression *unstable.Node) (parent, last *node) {
	for part := expression.Key(); part.Next(); {
		if last != nil {
			table = t.open(table, last)
		}
		last = &node{kind: unstable.Table, name: string(part.Node().Data), offset: part.Node().Raw.Offset}
	}
	return table, last
}

// open returns the table that a key names, which for a list of tables is the latest.
func (t *tree) open(parent, key *node) *node {
	table := parent.get(key.name)
	if table != nil && table.isList() && len(table.members) > 0 {
		table = table.members[len(table.members)-1]
	}
	if table == nil || !table.isTable() {
		t.set(parent, key)
		return key
	}
	return table
}

func (t *tree) assign(table *node, expression *unstable.Node) {
	parent, key := t.descend(table, expression)
	value := t.value(expression.Value(), key.offset)
	value.name, value.offset = key.name, key.offset
	t.set(parent, value)
}

func (t *tree) set(table, value *node) {
	switch old := table.get(value.name); {
	case old == nil:
	case old.isTable() && value.isTable():
		for _, member := range value.members {
			t.set(old, member)
		}
		return
	default:
		t.slips = append(t.slips, t.errorAt(value, "%q is given twice, here and on line %d; only the later one counts", value.name, t.line(old)))
	}
	table.put(value)
}

func (t *tree) value(written *unstable.Node, offset uint32) *node {
	n := &node{kind: written.Kind, offset: cmp.Or(written.Raw.Offset, offset)}
	switch written.Kind {
	case unstable.InlineTable:
		n.kind, n.braced = unstable.Table, true
		for member := written.Children(); member.Next(); {
			t.assign(n, member.Node())
		}
	case unstable.Array:
		for member := written.Children(); member.Next(); {
			n.members = append(n.members, t.value(member.Node(), n.offset))
		}
	default:
		n.text = string(written.Data)
	}
	return n
}
