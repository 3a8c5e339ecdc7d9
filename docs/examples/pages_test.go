package examples

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/diamwire/diamwire/dict/cc"
)

// goBlocks returns a page's Go code: the whole files, and the fragments.
func goBlocks(t *testing.T, page string) (files, fragments []string) {
	t.Helper()
	for _, block := range regexp.MustCompile("(?ms)^```go\n(.*?)^```$").FindAllStringSubmatch(read(t, page), -1) {
		if strings.HasPrefix(block[1], "package ") {
			files = append(files, block[1])
		} else {
			fragments = append(fragments, block[1])
		}
	}
	return files, fragments
}

// extract saves a page's one whole file as path.
func extract(t *testing.T, page, path string) string {
	t.Helper()
	files, _ := goBlocks(t, page)
	if len(files) != 1 {
		t.Fatalf("%s has %d whole files, and this test knows of one", page, len(files))
	}
	if err := os.WriteFile(path, []byte(files[0]), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestFirstServer(t *testing.T) {
	dir := t.TempDir()
	program := extract(t, "../getting-started.md", filepath.Join(dir, "main.go"))
	test := extract(t, "../handlers.md", filepath.Join(dir, "main_test.go"))
	goTool(t, ".", "vet", program, test)
	goTool(t, ".", "test", program, test)

	server := start(t, build(t, program), "-listen", anyPort)
	pgw := call(t, server.address(), cc.Application)
	checkGrant(t, pgw.ask("gyserver/ccr.json"))
	pgw.Conn.Close()
	server.interrupt()
}

func TestReadmeProgramCompiles(t *testing.T) {
	goTool(t, ".", "vet", extract(t, filepath.Join(root, "README.md"), filepath.Join(t.TempDir(), "main.go")))
}

func TestGoDiameterHandlerCompiles(t *testing.T) {
	file := extract(t, "../from-go-diameter.md", filepath.Join(t.TempDir(), "before.go"))
	interop := filepath.Join(root, "interop")
	t.Setenv("GOPROXY", "off")
	list := exec.CommandContext(t.Context(), "go", "list", "-deps", "github.com/fiorix/go-diameter/v4/diam/sm")
	list.Dir = interop
	if err := list.Run(); err != nil {
		t.Skipf("go-diameter is not in the module cache; \"make interop\" fetches it (%v)", err)
	}
	goTool(t, interop, "vet", file)
}

func TestFragmentsComeFromExamples(t *testing.T) {
	indent := regexp.MustCompile(`(?m)^\t+`)
	for page, source := range map[string]string{
		"operations.md":       "docs/examples/quota/main.go",
		"messages.md":         "wire/message_example_test.go docs/examples/pcrf/main.go",
		"getting-started.md":  "node_example_test.go",
		"handlers.md":         "node_example_test.go",
		"sessions.md":         "session/example_test.go",
		"from-go-diameter.md": "node_example_test.go",
	} {
		code := ""
		for file := range strings.FieldsSeq(source) {
			code += indent.ReplaceAllString(read(t, filepath.Join(root, file)), "")
		}
		_, fragments := goBlocks(t, filepath.Join("..", page))
		for _, fragment := range fragments {
			if !strings.Contains(code, "\n"+indent.ReplaceAllString(fragment, "")) {
				t.Errorf("%s has code that %s does not:\n%s", page, source, fragment)
			}
		}
	}
}
