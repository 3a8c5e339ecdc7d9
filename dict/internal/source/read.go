package source

import (
	"cmp"
	"fmt"

	"github.com/diamwire/diamwire/dict/internal/model"
	"github.com/diamwire/diamwire/dict/internal/xmldict"
	"github.com/diamwire/diamwire/internal/textfile"
)

// Read reads a dictionary file of any form, and reports whether it was XML.
func Read(path string) (set *model.Set, isXML bool, err error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, false, err
	}
	if xmldict.IsXML(text) {
		set, err = xmldict.Parse(path, text)
		return set, true, err
	}
	set, err = Parse(path, string(text))
	if err == nil && len(set.Applications)+len(set.Commands)+len(set.AVPs)+len(set.Results) == 0 {
		err = fmt.Errorf("%s: there are no definitions", path)
	}
	if err != nil {
		return nil, false, cmp.Or(foreignForm(path, text), err)
	}
	return set, false, nil
}
