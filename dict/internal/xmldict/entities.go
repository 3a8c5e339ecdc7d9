package xmldict

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/diamwire/diamwire/dict/internal/model"
	"github.com/diamwire/diamwire/internal/textfile"
)

const (
	// maxExpansion bounds what all references bring in. Wireshark's bring 400 KB.
	maxExpansion = 16 << 20
	// referenceCost is charged for each, so that empty ones are bounded too.
	referenceCost = 1 << 10
)

// encoding/xml replaces a reference only with plain text. It is given the name
// between two noncharacters, which are then found in what it returns.
const markerStart, markerEnd = "\ufdd0", "\ufdd1"

// An entity is text, or the path of a file relative to the one that declares it.
type entity struct {
	value  string
	isFile bool
	at     model.Position
}

// entities declares and expands the general entities of one dictionary.
type entities struct {
	folder      string
	declaration *regexp.Regexp
	declared    map[string]entity
	markers     map[string]string
	open        []string // being expanded, outermost first
	expanded    int
}

func newEntities(folder string) entities {
	const quoted = `(?:"[^"]*"|'[^']*')`
	return entities{
		folder:      folder,
		declaration: regexp.MustCompile(`(?:^|<!)ENTITY\s+([^\s%]+)\s+(SYSTEM\s*|PUBLIC\s*` + quoted + `\s*)?(` + quoted + `)`),
		declared:    map[string]entity{},
		markers:     map[string]string{},
	}
}

// declare notes the entities in a DOCTYPE, or one that stands alone, as
// Wireshark allows in Custom.xml. An external DTD is never read.
func (s *entities) declare(directive []byte, at model.Position) {
	for _, match := range s.declaration.FindAllStringSubmatch(string(directive), -1) {
		name, value := match[1], match[3]
		if _, taken := s.declared[name]; !taken {
			s.declared[name] = entity{value[1 : len(value)-1], match[2] != "", at}
			s.markers[name] = markerStart + name + markerEnd
		}
	}
}

func cutReference(text string) (before, name, after string, found bool) {
	before, after, _ = strings.Cut(text, markerStart)
	name, after, found = strings.Cut(after, markerEnd)
	return before, name, after, found
}

// expand gives use the content of the entity that is referred to at at.
func (s *entities) expand(name string, at model.Position, use func(content []byte, start model.Position) error) error {
	e, ok := s.declared[name]
	switch {
	case !ok:
		return at.Errorf("the entity %.60q is not declared", name)
	case slices.Contains(s.open, name):
		return at.Errorf("the entity &%s; includes itself, by way of %s", name, strings.Join(s.open, ", "))
	case len(s.open) >= maxDepth:
		return at.Errorf("entities nest deeper than the limit of %d", maxDepth)
	}
	content, start := []byte(e.value), at
	if e.isFile {
		var err error
		start = model.Position{File: filepath.Join(filepath.Dir(e.at.File), strings.ReplaceAll(e.value, `\`, "/")), Line: 1}
		if content, err = s.read(e.value, start.File); err != nil {
			return at.Errorf("the entity &%s; names %.200q: %w", name, e.value, err)
		}
	}
	if s.expanded += len(content) + referenceCost; s.expanded > maxExpansion {
		return at.Errorf("entities expand to more than the limit of %d MiB", maxExpansion>>20)
	}
	s.open = append(s.open, name)
	defer func() { s.open = s.open[:len(s.open)-1] }()
	return use(content, start)
}

// read returns the text at path, which was written as given.
func (s *entities) read(given, path string) ([]byte, error) {
	path, err := filepath.Rel(s.folder, path)
	if err != nil || !filepath.IsLocal(path) || filepath.IsAbs(given) || strings.Contains(given, ":") {
		return nil, errors.New("only a relative path below the dictionary's folder can be included")
	}
	root, err := os.OpenRoot(s.folder) // so that a symbolic link cannot lead out
	if err != nil {
		return nil, err
	}
	defer root.Close()
	if info, err := root.Stat(path); err != nil {
		return nil, errors.Unwrap(err)
	} else if !info.Mode().IsRegular() { // opening a pipe would block
		return nil, errors.New("it is not a regular file")
	} else if info.Size() > maxExpansion {
		return nil, errors.New("it is larger than the limit on what entities expand to")
	}
	file, err := root.Open(path)
	if err != nil {
		return nil, errors.Unwrap(err)
	}
	defer file.Close()
	raw, err := io.ReadAll(io.LimitReader(file, maxExpansion))
	if err != nil {
		return nil, err
	}
	return textfile.Decode(raw)
}
