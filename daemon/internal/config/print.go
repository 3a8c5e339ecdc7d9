package config

import (
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2/unstable"
)

// String returns the file as it was understood, which reads again as the same:
// keys in lower case, each table once, names and sizes as numbers, and whole paths.
func (t *tree) String() string {
	var top, sections strings.Builder
	section := func(header string, table *node) {
		sections.WriteString("\n" + header + "\n")
		for _, member := range table.members {
			sections.WriteString(member.assignment())
		}
	}
	for _, member := range t.root.members {
		switch {
		case member.isTable():
			section("["+member.name+"]", member)
		case slices.ContainsFunc(member.members, (*node).isTable):
			for _, table := range member.members {
				section("[["+member.name+"]]", table)
			}
		default:
			top.WriteString(member.assignment())
		}
	}
	return top.String() + sections.String()
}

func (n *node) assignment() string {
	var notes []string
	line := n.name + " = " + n.inline(&notes)
	if len(notes) > 0 {
		line += "  # " + strings.Join(notes, ", ")
	}
	return line + "\n"
}

func (n *node) inline(notes *[]string) string {
	var members []string
	for _, member := range n.members {
		text := member.inline(notes)
		if n.isTable() {
			text = quoteKey(member.name) + " = " + text
		}
		members = append(members, text)
	}
	switch {
	case n.isTable():
		return "{ " + strings.Join(members, ", ") + " }"
	case n.isList():
		return "[" + strings.Join(members, ", ") + "]"
	case n.kind == unstable.String:
		return quote(n.text)
	case n.note != "":
		*notes = append(*notes, quote(n.note))
	}
	return n.text
}

func quoteKey(name string) string {
	if name != "" && strings.Trim(name, "abcdefghijklmnopqrstuvwxyz_") == "" {
		return name
	}
	return quote(name)
}

// quote uses only the escapes that TOML has.
func quote(text string) string {
	b := []byte{'"'}
	for _, r := range text {
		switch {
		case r == '"', r == '\\':
			b = append(b, '\\', byte(r))
		case !unicode.IsPrint(r):
			b = fmt.Appendf(b, `\U%08x`, r)
		default:
			b = utf8.AppendRune(b, r)
		}
	}
	return string(append(b, '"'))
}
