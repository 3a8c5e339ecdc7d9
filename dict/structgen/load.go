package main

import (
	"errors"
	"fmt"
	"go/ast"
	"go/build"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
)

const (
	avpPath  = "github.com/diamwire/diamwire/avp"
	wirePath = "github.com/diamwire/diamwire/wire"
)

// A source is the user's package, without the file that is about to be written.
type source struct {
	positions *token.FileSet
	files     []*ast.File
	importer  types.Importer
	output    string

	pkg *types.Package
	// faults are no reason to stop: the package may call the methods that it is about to get.
	faults []types.Error
}

func load(output, goFile string, roots []string) (*source, error) {
	context := build.Default
	context.OpenFile = func(name string) (io.ReadCloser, error) {
		if name == output { // it may be stale, or broken by a merge
			return io.NopCloser(strings.NewReader("//go:build ignore\n\npackage stale")), nil
		}
		return os.Open(name)
	}
	folder, err := context.ImportDir(".", 0)
	if err != nil {
		return nil, err
	}
	names := slices.Concat(folder.GoFiles, folder.CgoFiles)
	if slices.Contains(folder.XTestGoFiles, goFile) {
		names = folder.XTestGoFiles
	} else if isTest(output) {
		names = append(names, folder.TestGoFiles...)
	}
	s := &source{positions: token.NewFileSet(), output: output}
	imports := []string{avpPath, wirePath, "bytes", "encoding/binary", "errors", "math", "net/netip", "slices", "time"}
	for _, name := range names {
		file, err := parser.ParseFile(s.positions, name, nil, parser.SkipObjectResolution)
		if err != nil {
			return nil, err
		}
		s.files = append(s.files, file)
		for _, spec := range file.Imports {
			path, _ := strconv.Unquote(spec.Path.Value) // the parser has checked it
			imports = append(imports, path)
		}
	}
	if len(s.files) == 0 {
		return nil, errors.New("there is no Go file in this folder to read types from")
	}
	if s.importer, err = compiled(s.positions, imports); err != nil {
		return nil, err
	}
	standIns := "package " + s.files[0].Name.Name
	for _, root := range roots {
		standIns += "; type " + spareName(root) + " struct{}"
	}
	s.pkg, s.faults, err = s.checkWith([]byte(standIns))
	return s, err
}

// compiled has the go command build the packages, since it alone knows where modules are.
func compiled(positions *token.FileSet, paths []string) (types.Importer, error) {
	var complaint strings.Builder
	list := exec.Command("go", append([]string{"list", "-e", "-export", "-deps", "-f", "{{.ImportPath}} {{.Export}}", "--"}, paths...)...)
	list.Stderr = &complaint
	out, err := list.Output()
	if err != nil {
		return nil, fmt.Errorf("go list: %w\n%s", err, &complaint)
	}
	exports := map[string]string{}
	for line := range strings.Lines(string(out)) {
		path, file, _ := strings.Cut(strings.TrimSpace(line), " ")
		exports[path] = file
	}
	return importer.ForCompiler(positions, "gc", func(path string) (io.ReadCloser, error) {
		if exports[path] == "" {
			return nil, errors.New("it is absent or does not build")
		}
		return os.Open(exports[path])
	}), nil
}

// checkWith type-checks the package as it would be with this code in the output file.
func (s *source) checkWith(code []byte) (pkg *types.Package, faults []types.Error, err error) {
	file, err := parser.ParseFile(s.positions, s.output, code, parser.SkipObjectResolution)
	if err != nil {
		return nil, nil, err
	}
	config := types.Config{Importer: s.importer, FakeImportC: true, Error: func(err error) {
		if fault, ok := errors.AsType[types.Error](err); ok {
			faults = append(faults, fault)
		}
	}}
	pkg, _ = config.Check(".", s.positions, append(slices.Clip(s.files), file), nil) // its error is the first of faults
	return pkg, faults, nil
}

// accepts reports what would keep the code from compiling, such as a name that the package has taken.
func (s *source) accepts(code []byte) error {
	_, faults, err := s.checkWith(code)
	for _, fault := range faults {
		if s.positions.Position(fault.Pos).Filename == s.output {
			return fmt.Errorf("the methods would not compile: %w", fault)
		}
	}
	return err
}

// whyInvalid finds the type checker's complaint about a field's type.
func (s *source) whyInvalid(field *types.Var) string {
	at := s.positions.Position(field.Pos())
	for _, fault := range s.faults {
		if p := s.positions.Position(fault.Pos); p.Filename == at.Filename && p.Line == at.Line {
			return fault.Msg
		}
	}
	return "its type, or the package that has it, does not compile"
}
