package config

import (
	"encoding"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/diamwire/diamwire"
)

// Product is what a program adds to the file. The zero value adds nothing.
type Product struct {
	Tables    []Table
	Configure func(*diamwire.Config)
}

// Table is a top-level key of the product's own.
type Table struct {
	Name string
	// Read has fill set what the file gives in a value, and checks that. Nothing
	// of it is in force until publish is called.
	Read func(fill func(value any) error) (publish func(), err error)
}

// Load is [Product.Load] for a file that no product adds to.
func Load(path string) (*File, error) { return Product{}.Load(path) }

// Publish puts the product's tables in force.
func (f *File) Publish() {
	for _, publish := range f.publishers {
		publish()
	}
}

func (p Product) owns(name string) bool {
	return slices.ContainsFunc(p.Tables, func(t Table) bool { return strings.EqualFold(t.Name, name) })
}

// readTables returns the tree's root without the product's tables.
func (p Product) readTables(t *tree) (rest *node, publishers []func(), err error) {
	for i, table := range p.Tables {
		_, taken := fieldFor(reflect.TypeFor[document](), func(tag string) bool { return strings.EqualFold(tag, table.Name) })
		if taken || (Product{Tables: p.Tables[:i]}).owns(table.Name) {
			return nil, nil, fmt.Errorf("the program's table %q has a name that is taken", table.Name)
		}
		var unfilled error
		publish, err := table.Read(func(value any) error {
			if n := t.root.get(table.Name); n != nil {
				unfilled = t.bind(n, reflect.ValueOf(value).Elem(), table.Name)
			}
			return unfilled
		})
		if unfilled != nil {
			return nil, nil, unfilled
		} else if err != nil {
			return nil, nil, t.locate(fault{table.Name, err})
		}
		publishers = append(publishers, publish)
	}
	rest = &node{kind: unstable.Table}
	for _, member := range t.root.members {
		if !p.owns(member.name) {
			rest.put(member)
		}
	}
	return rest, publishers, nil
}

// parserFor returns what reads text into a duration, or into a type that reads its own. For any other it returns nil.
func parserFor(to reflect.Value) func(text string) error {
	switch value := to.Addr().Interface().(type) {
	case *time.Duration:
		return func(text string) (err error) {
			if *value, err = time.ParseDuration(text); err != nil {
				return fmt.Errorf(`%q is not a duration, such as "30s" or "500ms"`, text)
			}
			return nil
		}
	case encoding.TextUnmarshaler:
		return func(text string) error {
			to.SetZero() // it may share memory with the default
			return value.UnmarshalText([]byte(text))
		}
	}
	return nil
}
