package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

const poisonTag = "diamwire_poison"

// testPackage is what "go list" says of a package, and the fuzz targets in it.
type testPackage struct {
	ImportPath, Dir           string
	TestGoFiles, XTestGoFiles []string
	targets                   []string
}

// findTargets reads the sources, which spares linking the packages that have no target.
func findTargets(pattern string) (found []testPackage, err error) {
	wanted, err := regexp.Compile(pattern)
	if err != nil {
		return nil, fmt.Errorf("-run: %w", err)
	}
	list, err := output("", "go", "list", "-tags", poisonTag, "-json=ImportPath,Dir,TestGoFiles,XTestGoFiles", "./...")
	if err != nil {
		return nil, err
	}
	declaration := regexp.MustCompile(`(?m)^func (Fuzz\w*)\(`)
	for decoder := json.NewDecoder(strings.NewReader(list)); decoder.More(); {
		var p testPackage
		if err := decoder.Decode(&p); err != nil {
			return nil, err
		}
		for _, file := range slices.Concat(p.TestGoFiles, p.XTestGoFiles) {
			text, err := os.ReadFile(filepath.Join(p.Dir, file))
			if err != nil {
				return nil, err
			}
			for _, match := range declaration.FindAllSubmatch(text, -1) {
				if wanted.Match(match[1]) {
					p.targets = append(p.targets, string(match[1]))
				}
			}
		}
		if p.targets != nil {
			found = append(found, p)
		}
	}
	if found == nil {
		return nil, fmt.Errorf("no fuzz target matches %q", pattern)
	}
	return found, nil
}
