package diamwire_test

import (
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"os/exec"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

const modulePath = "github.com/diamwire/diamwire"

// An importEdge is one import in one file. Packages of this module go by their folder.
type importEdge struct {
	file, from, to string
	own            bool
}

// importEdges reads every file of the module, whatever its build constraints.
func importEdges(t *testing.T) (edges []importEdge) {
	err := fs.WalkDir(os.DirFS("."), ".", func(file string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil || file == ".":
			return err
		case entry.IsDir() && (file == "interop" || file == "out" || entry.Name() == "testdata" || entry.Name()[0] == '.'):
			return fs.SkipDir
		case path.Ext(file) != ".go":
			return nil
		}
		parsed, err := parser.ParseFile(token.NewFileSet(), file, nil, parser.ImportsOnly)
		if err != nil {
			return err
		}
		for _, spec := range parsed.Imports {
			to, _ := strconv.Unquote(spec.Path.Value)
			own := within(to, modulePath)
			if own {
				to = path.Clean("." + strings.TrimPrefix(to, modulePath))
			}
			edges = append(edges, importEdge{file, path.Dir(file), to, own})
		}
		return nil
	})
	if err != nil || len(edges) == 0 {
		t.Fatalf("found %d imports: %v", len(edges), err)
	}
	return edges
}

func (e importEdge) inTest() bool { return strings.HasSuffix(e.file, "_test.go") }

func within(name string, trees ...string) bool {
	return slices.ContainsFunc(trees, func(tree string) bool { return name == tree || strings.HasPrefix(name, tree+"/") })
}

func isInternal(folder string) bool { return strings.Contains("/"+folder+"/", "/internal/") }

func TestImportsRunOneWay(t *testing.T) {
	mayReach := map[string][]string{
		"avp":                {},
		"wire":               {"avp"},
		"transport":          {"wire", "avp"},
		"peer":               {"transport", "wire", "avp"},
		"route":              {"wire", "avp"},
		".":                  {"peer", "route", "transport", "wire", "avp"},
		"daemon":             {".", "dict", "transport/discover", "transport/slp", "peer", "route", "transport", "wire", "avp"},
		"session":            {".", "dict/cc", "peer", "route", "transport", "wire", "avp"},
		"transport/discover": {"transport", "wire", "avp"},
		"transport/slp":      {"transport", "wire", "avp"},
		"peer/peertest":      {"transport", "wire", "avp"},
		"dict":               {"wire", "avp"},
		"dict/cc":            {"wire", "avp"},
		"dict/nas":           {"wire", "avp"},
		"dict/tgpp":          {"wire", "avp"},
		"dict/gen":           {"wire", "avp"},
		"dict/structgen":     {"dict", "wire", "avp"},
	}
	byFolder := make(map[string][]importEdge)
	for _, e := range importEdges(t) {
		if !e.inTest() {
			byFolder[e.from] = append(byFolder[e.from], e)
		}
	}
	for folder, edges := range byFolder {
		allowed, listed := mayReach[folder]
		if !listed {
			if !isInternal(folder) && !within(folder, "cmd/diamwire", "docs/examples", "bench", "fuzz") {
				t.Errorf("package %s has no import rule", folder)
			}
			continue
		}
		// Any package may use an internal one, but not as a way around its rule.
		for queue := slices.Clone(edges); len(queue) > 0; queue = queue[1:] {
			switch e := queue[0]; {
			case !e.own:
			case isInternal(e.to):
				queue = append(queue, byFolder[e.to]...)
			case !slices.Contains(allowed, e.to):
				t.Errorf("package %s may not depend on %s, which %s imports", folder, e.to, e.file)
			}
		}
	}
}

// The engine calls the rooms. They reach neither it nor each other, not even by way of a third package.
func TestRoomsStandApart(t *testing.T) {
	const engine = "internal/engine"
	rooms := []string{"internal/roster", "internal/choose", "internal/affinity", "internal/follow", "internal/find", "internal/serve", "internal/overload", "internal/restart"}
	used := make(map[string]bool)
	for _, e := range importEdges(t) {
		switch {
		case e.inTest() || !e.own || e.from == ".":
		case e.to == engine, slices.Contains(rooms, e.to) && e.from != engine:
			t.Errorf("%s may not import %s", e.file, e.to)
		case e.from == engine:
			used[e.to] = true
		}
	}
	for _, room := range rooms {
		if !used[room] {
			t.Errorf("the engine does not use %s", room)
		}
	}
}

func TestWhoMayImportWhat(t *testing.T) {
	importers := map[string][]string{
		"unsafe":                              {"transport", "internal/field"},
		"golang.org/x/sys":                    {"transport", "daemon/...", "cmd/diamwire/..."},
		"github.com/ishidawataru/sctp":        {"transport"},
		"github.com/miekg/dns":                {"transport/discover", "internal/test/testdns"},
		"github.com/pelletier/go-toml/v2":     {"daemon/...", "cmd/diamwire/..."},
		"github.com/prometheus/client_golang": {"daemon/...", "cmd/diamwire/..."},
		"github.com/gopacket/gopacket":        {"daemon/...", "cmd/diamwire/..."},
	}
	permitted := func(e importEdge) bool {
		for library, folders := range importers {
			if within(e.to, library) {
				return slices.ContainsFunc(folders, func(folder string) bool {
					tree, isTree := strings.CutSuffix(folder, "/...")
					return e.from == folder || isTree && within(e.from, tree)
				})
			}
		}
		domain, _, _ := strings.Cut(e.to, "/")
		return !strings.Contains(domain, ".")
	}
	for _, e := range importEdges(t) {
		switch {
		case e.to == "C":
			t.Errorf("%s uses cgo", e.file)
		case e.inTest():
		case e.own && within(e.to, "internal/test") && !within(e.from, "internal/test"):
			t.Errorf("%s imports %s, which is for tests", e.file, e.to)
		case !e.own && !permitted(e):
			t.Errorf("%s may not import %s", e.file, e.to)
		}
	}
}

func TestCoreDependencies(t *testing.T) {
	for _, system := range []string{"linux", "darwin", "windows"} {
		list := exec.Command("go", "list", "-deps", "-f", "{{with .Module}}{{.Path}}{{end}}",
			".", "./avp", "./wire", "./transport", "./peer/...", "./route", "./dict/...")
		list.Env = append(os.Environ(), "GOOS="+system, "GOARCH=amd64")
		out, err := list.Output()
		if err != nil || !strings.Contains(string(out), modulePath) {
			t.Fatalf("go list for %s: %v\n%s", system, err, out)
		}
		for _, module := range slices.Compact(strings.Fields(string(out))) {
			if !within(module, modulePath, "golang.org/x/sys", "github.com/ishidawataru/sctp") {
				t.Errorf("on %s the core depends on %s", system, module)
			}
		}
	}
}

// go install refuses a module that has either directive.
func TestModuleReplacesNothing(t *testing.T) {
	text, err := os.ReadFile("go.mod")
	if err != nil {
		t.Fatal(err)
	}
	if directive := regexp.MustCompile(`(?m)^\s*(replace|exclude)\b.*`).Find(text); directive != nil {
		t.Errorf("go.mod has %q", directive)
	}
}
