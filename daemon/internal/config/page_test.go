package config

import (
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/diamwire/diamwire"
)

func readPage(t *testing.T, name string) string {
	page, err := os.ReadFile("../../../docs/" + name)
	if err != nil {
		t.Fatal(err)
	}
	return string(page)
}

func keysOf(table reflect.Type, prefix string) (keys []string) {
	for field := range table.Fields() {
		inner, key := field.Type, prefix+field.Tag.Get("toml")
		for inner.Kind() == reflect.Pointer || inner.Kind() == reflect.Slice {
			inner = inner.Elem()
		}
		switch {
		case field.Anonymous:
			keys = append(keys, keysOf(inner, prefix)...)
		case inner.Kind() == reflect.Struct && key != "peer.sctp": // which has the keys of [sctp]
			keys = append(append(keys, key), keysOf(inner, key+".")...)
		default:
			keys = append(keys, key)
		}
	}
	return keys
}

func TestThePageHasEveryKeyAndNoOther(t *testing.T) {
	page, quoted := readPage(t, "configuration.md"), regexp.MustCompile("`\\[*([a-z_.]+)]*`")
	var documented []string
	prefix := ""
	for line := range strings.Lines(page) {
		if table := quoted.FindStringSubmatch(line); strings.HasPrefix(line, "## `") {
			documented, prefix = append(documented, table[1]), table[1]+"."
		} else if strings.HasPrefix(line, "| `") {
			for _, key := range quoted.FindAllStringSubmatch(strings.Split(line, "|")[1], -1) {
				documented = append(documented, prefix+key[1])
			}
		}
	}
	keys := keysOf(reflect.TypeFor[document](), "")
	for _, key := range slices.Concat(keys, documented) {
		if inCode, onPage := slices.Contains(keys, key), slices.Contains(documented, key); inCode != onPage {
			t.Errorf("%s: in the code %t, on the page %t", key, inCode, onPage)
		}
	}
	for limit := range reflect.TypeFor[diamwire.Limits]().Fields() {
		if !strings.Contains(page, "| `"+limit.Name+"` |") {
			t.Errorf("Limits.%s is not on the page", limit.Name)
		}
	}
}

func TestThePagesExamplesLoad(t *testing.T) {
	for _, name := range []string{"configuration.md", "commands.md"} {
		_, example, _ := strings.Cut(readPage(t, name), "```toml\n")
		example, _, _ = strings.Cut(example, "```")
		if _, err := load(t, example); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}
