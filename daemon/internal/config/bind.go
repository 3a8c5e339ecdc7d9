package config

import (
	"fmt"
	"reflect"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"
)

// bind fills a part of the document from its node, which it leaves as it was
// understood. The key is such as "peer.connect". A new field needs only its tag:
// what its key is called says how else it may be written (see spellings.go).
func (t *tree) bind(n *node, to reflect.Value, key string) error {
	switch kind, parse := to.Kind(), parserFor(to); {
	case parse != nil && n.kind != unstable.String:
		return t.errorAt(n, "%s: expected text in quotes, in %s", key, t.quoteLine(n))
	case parse != nil:
		if err := parse(n.text); err != nil {
			return t.errorAt(n, "%s: %w", key, err)
		}
	case kind == reflect.Pointer:
		to.Set(reflect.New(to.Type().Elem()))
		return t.bind(n, to.Elem(), key)
	case kind == reflect.Struct && n.isTable():
		return t.bindTable(n, to, key)
	case kind == reflect.Map && n.isTable():
		to.Set(reflect.MakeMap(to.Type()))
		for _, member := range n.members {
			if member.isTable() {
				return t.errorAt(member, "%s: a name with dots must be in quotes, in %s", key, t.quoteLine(member))
			}
			value := reflect.New(to.Type().Elem()).Elem()
			if err := t.bind(member, value, key); err != nil {
				return err
			}
			to.SetMapIndex(reflect.ValueOf(member.name), value)
		}
	case kind == reflect.Slice && to.Type().Elem().Kind() == reflect.Struct && n.isTable() && !n.braced: // as format version 1 allows
		t.slips = append(t.slips, t.errorAt(n, "%s: is a list, so write each entry under [[%[1]s]]; this is read as one entry", key))
		*n = node{kind: unstable.Array, name: n.name, offset: n.offset, members: []*node{new(*n)}}
		return t.bind(n, to, key)
	case kind == reflect.Slice && n.isList():
		to.Set(reflect.MakeSlice(to.Type(), len(n.members), len(n.members)))
		for i, member := range n.members {
			if err := t.bind(member, to.Index(i), key); err != nil {
				return err
			}
		}
	case kind == reflect.String && n.kind == unstable.String:
		to.SetString(n.text)
	case kind == reflect.Bool && n.kind == unstable.Bool:
		to.SetBool(n.text == "true")
	case to.CanFloat() && (n.kind == unstable.Float || n.kind == unstable.Integer):
		number, err := strconv.ParseFloat(strings.ReplaceAll(n.text, "_", ""), 64)
		if err != nil {
			return t.errorAt(n, "%s: expected a decimal number, in %s", key, t.quoteLine(n))
		}
		to.SetFloat(number)
	case (to.CanInt() || to.CanUint()) && (n.kind == unstable.Integer || n.kind == unstable.String && numberSpelling(key) != nil):
		return t.bindInteger(n, to, key)
	default:
		return t.errorAt(n, "%s: expected %s, not a TOML %s, in %s", key, expected(to.Type(), key), strings.ToLower(n.kind.String()), t.quoteLine(n))
	}
	return nil
}

func (t *tree) bindTable(n *node, to reflect.Value, table string) error {
	for _, member := range n.members {
		key := strings.TrimPrefix(table+"."+member.name, ".")
		field, ok := fieldFor(to.Type(), func(tag string) bool { return strings.EqualFold(tag, member.name) })
		if !ok {
			return t.errorAt(member, "unknown key %q%s", key, adviceFor(to.Type(), member.name))
		}
		member.name = field.Tag.Get("toml")
		if err := t.bind(member, to.FieldByIndex(field.Index), strings.ToLower(key)); err != nil {
			return err
		}
	}
	return nil
}

func (t *tree) bindInteger(n *node, to reflect.Value, key string) error {
	number, err := strconv.ParseInt(n.text, 0, 64)
	if n.kind == unstable.String {
		if number, err = numberSpelling(key)(n.text); err != nil {
			return t.errorAt(n, "%s: %w", key, err)
		}
		n.kind, n.note = unstable.Integer, n.text
	}
	switch {
	case err == nil && to.CanInt() && !to.OverflowInt(number):
		to.SetInt(number)
	case err == nil && to.CanUint() && number >= 0 && !to.OverflowUint(uint64(number)):
		to.SetUint(uint64(number))
	default:
		return t.errorAt(n, "%s: the number is out of range, in %s", key, t.quoteLine(n))
	}
	n.text = strconv.FormatInt(number, 10)
	return nil
}

func fieldFor(table reflect.Type, matches func(tag string) bool) (reflect.StructField, bool) {
	for field := range table.Fields() {
		if !field.Anonymous {
			if tag := field.Tag.Get("toml"); tag != "" && field.IsExported() && matches(tag) {
				return field, true
			}
		} else if inner, ok := fieldFor(field.Type, matches); ok {
			inner.Index = append([]int{field.Index[0]}, inner.Index...)
			return inner, true
		}
	}
	return reflect.StructField{}, false
}

// adviceFor guesses what was meant by a key that a table does not have.
func adviceFor(table reflect.Type, name string) string {
	like := func(tag string) bool {
		return strings.TrimSuffix(squash(tag), "s") == strings.TrimSuffix(squash(name), "s")
	}
	if field, ok := fieldFor(table, like); ok {
		return fmt.Sprintf("; did you mean %q?", field.Tag.Get("toml"))
	}
	if field, ok := fieldFor(reflect.TypeFor[document](), like); ok {
		return fmt.Sprintf("; the top level's %q must come before the first table", field.Tag.Get("toml"))
	}
	return ""
}

func expected(to reflect.Type, key string) string {
	switch to.Kind() {
	case reflect.String:
		return "text in quotes"
	case reflect.Bool:
		return "true or false"
	case reflect.Struct, reflect.Map:
		return "a table"
	case reflect.Float32, reflect.Float64:
		return "a number"
	case reflect.Slice:
		if to.Elem().Kind() == reflect.Struct {
			return fmt.Sprintf("a list of tables, each under [[%s]]", key)
		}
		return "a list in brackets"
	}
	return "a whole number"
}

func (t *tree) quoteLine(n *node) string {
	return quoteLine(strings.Split(string(t.text), "\n")[t.line(n)-1])
}
