package config

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"reflect"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/internal/textfile"
)

// Load reads a file. An error names the file, the line and the reason.
func (p Product) Load(path string) (*File, error) { return p.load(path, true) }

// load publishes the tables of a first reading at once, so that Configure can use them.
func (p Product) load(path string, first bool) (*File, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	if err := toml.Unmarshal(text, new(map[string]any)); err != nil {
		return nil, describe(path, text, err)
	}
	t := parseTree(path, text)
	ours, publishers, err := p.readTables(t)
	if err != nil {
		return nil, err
	}
	if first {
		(&File{publishers: publishers}).Publish()
	}
	file, err := p.understand(t, ours)
	if err != nil {
		if file = p.understandLoosely(path, text, err); file == nil {
			return nil, err
		}
	}
	if file.fixed, err = fixedKeys([]byte(file.Understood)); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	file.product, file.publishers = p, publishers
	maps.DeleteFunc(file.fixed, func(key, _ string) bool {
		table, _, _ := strings.Cut(key, ".")
		return table == "trace" || p.owns(table)
	})
	return file, nil
}

// understand takes the root without the product's tables.
func (p Product) understand(t *tree, ours *node) (*File, error) {
	var doc document
	if err := t.bind(ours, reflect.ValueOf(&doc).Elem(), ""); err != nil {
		return nil, err
	}
	c := converter{tree: t, folder: filepath.Dir(t.path)}
	file, err := c.convert(&doc, p)
	if err != nil {
		return nil, err
	}
	c.doubtValues(ours, "")
	c.doubtSettings(file)
	file.Warnings, file.Understood = slices.Clone(t.slips), t.String()
	for _, warning := range c.warnings {
		file.Warnings = append(file.Warnings, t.locate(warning))
	}
	return file, nil
}

// understandLoosely keeps a file starting whose fault the decoder passes over, as
// format version 1 allows: there [[Peer]] erases [[peer]], faults and all.
func (p Product) understandLoosely(path string, text []byte, fault error) *File {
	var doc document
	if toml.NewDecoder(bytes.NewReader(text)).DisallowUnknownFields().Decode(&doc) != nil {
		return nil
	}
	c := converter{tree: parseTree(path, text), folder: filepath.Dir(path)}
	file, err := c.convert(&doc, p)
	if err != nil {
		return nil
	}
	file.Understood = string(text)
	file.Warnings = []error{fmt.Errorf("%w; until that is mended, a table in another letter case replaces those before it, which leaves peers %d, routes %d",
		fault, len(doc.Peers), len(doc.Routes))}
	return file
}

func (c *converter) convert(doc *document, p Product) (*File, error) {
	file := c.file(doc)
	if c.fault != nil {
		return nil, c.tree.locate(*c.fault)
	}
	if p.Configure != nil {
		p.Configure(&file.Node)
	}
	file.givenTLS, file.Node.TLS = file.Node.TLS.Clone(), alwaysOffering(file.Node.TLS)
	node, err := diamwire.New(file.Node)
	if wrong, ok := errors.AsType[*diamwire.ConfigError](err); ok {
		return nil, c.tree.locate(fault{keyFor(wrong.Field), wrong.Err})
	} else if err != nil {
		return nil, fmt.Errorf("%s: %w", c.tree.path, err)
	}
	if err := node.CheckCertificate(); err != nil {
		file.certificateFault = c.tree.locate(fault{"tls.cert", err})
	}
	return file, nil
}
