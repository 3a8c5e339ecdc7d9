package source

import (
	"github.com/diamwire/diamwire/dict/internal/model"
	"github.com/diamwire/diamwire/internal/textfile"
)

// Read reads a dictionary file of any form, and reports whether it was XML.
func Read(path string) (set *model.Set, isXML bool, err error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, false, err
	}
	set, err = Parse(path, string(text))
	return set, false, err
}
