package interop

import (
	"cmp"
	"fmt"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	godict "github.com/fiorix/go-diameter/v4/diam/dict"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict"
	"github.com/diamwire/diamwire/interop/internal/proc"
	"github.com/diamwire/diamwire/interop/internal/rival"
)

// A stackAVP is what another stack says of an AVP.
type stackAVP struct {
	name, format string
	// mBit is "must", "mustnot", or anything else where the sender may choose.
	mBit string
}

// compareStack finds the differences in the AVPs that both have, and those of 3GPP that only the stack has.
func compareStack(d *dict.Dictionary, theirs map[avp.ID]stackAVP) map[string]string {
	found := map[string]string{}
	for id, a := range theirs {
		def := d.AVP(id)
		if def == nil {
			if id.Vendor == 10415 {
				found[fmt.Sprint("absent:", id.Code)] = a.name
			}
			continue
		}
		if !alike(strings.TrimPrefix(def.Name, "3GPP"), strings.TrimPrefix(a.name, "TGPP")) {
			found[def.Name] = a.name
		}
		if a.format != def.Type.String() {
			found[def.Name+":type"] = a.format
		}
		compareMBit(found, def, a.mBit)
	}
	return found
}

func compareMBit(found map[string]string, def *dict.Definition, theirs string) {
	if set := def.Flags&avp.Mandatory != 0; theirs == "must" && !set || theirs == "mustnot" && set {
		found[def.Name+":M"] = theirs
	}
}

// wantOnly holds the differences that were found against those that have a reason.
func wantOnly(t *testing.T, found, reasons map[string]string) {
	t.Helper()
	for reason, entries := range reasons {
		for entry := range strings.FieldsSeq(entries) {
			if _, differs := found[entry]; !differs {
				t.Errorf("%s does not differ, though %q", entry, reason)
			}
			delete(found, entry)
		}
	}
	for _, entry := range slices.Sorted(maps.Keys(found)) {
		t.Errorf("%s: they have %q", entry, found[entry])
	}
}

func readFreeDiameter(t *testing.T) map[avp.ID]stackAVP {
	requireProgram(t, "freeDiameterd", "freediameterd")
	requireNamespace(t)
	log, err := rival.FreeDiameterDictionary(proc.Options{Dir: t.TempDir()})
	if err != nil {
		t.Fatal(err)
	}
	formats := map[string]string{} // of a derived type, by its address
	for _, m := range regexp.MustCompile(`\(@(\w+)\): TYPE .* "(.*)"`).FindAllStringSubmatch(log, -1) {
		if formats[m[1]] = m[2]; strings.Contains(m[2], "Enumerated") {
			formats[m[1]] = ""
		}
	}
	avps, vendor := map[avp.ID]stackAVP{}, uint64(0)
	entry := regexp.MustCompile(`VENDOR p:\S+ data: (\d+)|AVP p:(\S+) data: v/m:.(.)/.(.), +(\w+), (\d+) +"(.*)"`)
	for _, m := range entry.FindAllStringSubmatch(log, -1) {
		if m[1] != "" {
			vendor, _ = strconv.ParseUint(m[1], 10, 32)
			continue
		}
		derived, isDerived := formats[m[2]]
		base := strings.Replace(m[5][:1]+strings.ToLower(m[5][1:]), "string", "String", 1)
		a := stackAVP{name: m[7], format: cmp.Or(derived, base)}
		if isDerived && derived == "" {
			a.format = "Enumerated"
		}
		a.mBit = map[string]string{"MM": "must", "-M": "mustnot"}[m[3]+m[4]] // the value, and whether it is fixed
		code, _ := strconv.ParseUint(m[6], 10, 32)
		avps[avp.ID{Code: uint32(code), Vendor: uint32(vendor)}] = a
	}
	return avps
}

func goDiameterApplications(t *testing.T) (all []*godict.App) {
	module := goTool(t, "list", "-m", "-f", "{{.Dir}}", "github.com/fiorix/go-diameter/v4")
	paths, _ := filepath.Glob(filepath.Join(module, "diam/dict/testdata/*.xml"))
	for _, path := range paths {
		parser, err := godict.NewParser(path)
		if err != nil {
			t.Fatal(err)
		}
		all = append(all, parser.Apps()...)
	}
	return all
}

// readGoDiameter takes the first of the definitions that its files repeat.
func readGoDiameter(t *testing.T) map[avp.ID]stackAVP {
	avps := map[avp.ID]stackAVP{}
	for _, app := range goDiameterApplications(t) {
		for _, a := range app.AVP {
			fact := stackAVP{name: a.Name, format: a.Data.TypeName}
			if strings.Contains(a.Must, "M") {
				fact.mBit = "must"
			} else if strings.Contains(a.MustNot, "M") {
				fact.mBit = "mustnot"
			}
			id := avp.ID{Code: a.Code, Vendor: a.VendorID}
			avps[id] = cmp.Or(avps[id], fact)
		}
	}
	return avps
}

func TestDictionaryAgreesWithFreeDiameter(t *testing.T) {
	wantOnly(t, compareStack(dict.Builtin(), readFreeDiameter(t)), unlikeFreeDiameter)
}

func TestDictionaryAgreesWithGoDiameter(t *testing.T) {
	d := dict.Builtin()
	found := compareStack(d, readGoDiameter(t))
	for _, app := range goDiameterApplications(t) {
		for _, theirs := range app.Command {
			ours := d.Command(app.ID, theirs.Code)
			if ours == nil || ours.Request == nil {
				t.Errorf("%s of application %d has no grammar", theirs.Name, app.ID)
				continue
			}
			// A request that is valid for them must have all that we require.
			for _, rule := range ours.Request.Rules {
				name := d.AVP(rule.ID).Name
				required := func(r *godict.Rule) bool { return r.Required && plain(r.AVP) == plain(name) }
				if rule.Min > 0 && !slices.ContainsFunc(theirs.Request.Rule, required) {
					found[fmt.Sprintf("%s/%s/%s", d.ApplicationName(app.ID), ours.Name, name)] = "optional"
				}
			}
		}
	}
	wantOnly(t, found, unlikeGoDiameter)
}

// TestDictionaryWitnesses holds the counts that docs/dictionaries.md gives.
func TestDictionaryWitnesses(t *testing.T) {
	wireshark, free, goDiameter := readWireshark(t).avps, readFreeDiameter(t), readGoDiameter(t)
	var inStacks [4]int
	for def := range dict.Builtin().AVPs() {
		names := []string{wireshark[def.ID].Name, free[def.ID].name, goDiameter[def.ID].name}
		inStacks[len(slices.DeleteFunc(names, func(name string) bool { return name == "" }))]++
	}
	t.Logf("AVPs in none, one, two and three of the stacks: %d", inStacks)
	if inStacks[0] > 67 || inStacks[1] > 460 {
		t.Error("more AVPs than the docs say are in fewer than two")
	}
}
