package main

import (
	"fmt"

	"github.com/diamwire/diamwire/dict"
	"github.com/diamwire/diamwire/internal/printable"
)

func loadDictionary(con console, paths []string) (*dict.Dictionary, error) {
	d, err := dict.Load(paths...)
	if err == nil {
		warn(con, "", d.Warnings())
	}
	return d, err
}

func warn(con console, place string, warnings []error) {
	for _, warning := range warnings {
		fmt.Fprintln(con.err, "warning:", printable.String(place+warning.Error()))
	}
}
