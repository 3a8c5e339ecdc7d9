package dict_test

import (
	"go/ast"
	"go/constant"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"strconv"
	"strings"
	"testing"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict"
	"github.com/diamwire/diamwire/dict/cc"
	"github.com/diamwire/diamwire/dict/nas"
	"github.com/diamwire/diamwire/dict/tgpp"
	"github.com/diamwire/diamwire/internal/test/fixture/captures"
	"github.com/diamwire/diamwire/wire"
)

func TestBuiltinNamesAreUnique(t *testing.T) {
	d := dict.Builtin()
	for def := range d.AVPs() {
		if other := d.AVPNamed(def.Name); other != def {
			t.Errorf("%s names both %s and %s", def.Name, def.ID, other.ID)
		}
	}
}

func TestCommandLookup(t *testing.T) {
	d := dict.Builtin()
	for _, test := range []struct {
		command wire.Command
		name    string
	}{
		{cc.CreditControl, "Credit-Control"}, {tgpp.GxCreditControl, "Credit-Control"}, {cc.ReAuth, "Re-Auth"},
		{tgpp.UpdateLocation, "Update-Location"}, {tgpp.MEIdentityCheck, "ME-Identity-Check"},
		{nas.BaseAccounting, "Accounting"}, {tgpp.RxSessionTermination, "Session-Termination"},
	} {
		got := d.Command(test.command.Application.ID, test.command.Code)
		if got == nil || got.Name != test.name || got.Application != test.command.Application || got.Request == nil {
			t.Errorf("%+v is %+v, want %s with a grammar", test.command, got, test.name)
		}
	}
	if got := d.Command(999, wire.CodeReAuth); got == nil || got != d.Command(0, wire.CodeReAuth) {
		t.Errorf("an unknown application's Re-Auth is %+v, want the shared one", got)
	}
	if got := d.Command(999, tgpp.UpdateLocation.Code); got != nil {
		t.Errorf("an unknown application has S6a's %s", got.Name)
	}
	if got := d.CommandNamed("Credit-Control").Application; got != cc.Application {
		t.Errorf("Credit-Control is found in %+v, want credit control itself", got)
	}
}

func TestResultNamesMatchPackageWire(t *testing.T) {
	d := dict.Builtin()
	for code := range wire.Result(6000) {
		if _, want, named := strings.Cut(code.Error(), " "); named && d.ResultName(0, code) != want {
			t.Errorf("result %d is %q, want %q", code, d.ResultName(0, code), want)
		}
	}
}

// TestBaseMatchesPackageAVP reads the keys from that package's source, so that a new one is checked too.
func TestBaseMatchesPackageAVP(t *testing.T) {
	keyTypes := map[string]dict.Type{
		"Bytes": dict.OctetString, "Uint32": dict.Unsigned32, "Uint64": dict.Unsigned64, "Group": dict.Grouped,
		"Address": dict.Address, "Time": dict.Time, "String": dict.UTF8String, "Identity": dict.DiameterIdentity,
		"URI": dict.DiameterURI, "Enum": dict.Enumerated,
	}
	files := token.NewFileSet()
	keys, err := parser.ParseFile(files, "../avp/base.go", nil, 0)
	if err != nil {
		t.Fatal(err)
	}
	constants := enumConstants(t, files)
	d, checked := dict.Builtin(), 0
	for node := range ast.Preorder(keys) {
		spec, ok := node.(*ast.ValueSpec)
		if !ok {
			continue
		}
		name, literal := spec.Names[0].Name, spec.Values[0].(*ast.CompositeLit)
		keyType, valueType, _ := strings.Cut(strings.TrimSuffix(types.ExprString(literal.Type), "]"), "[")
		key := keyOf(literal)
		def := d.AVP(key.ID())
		if def == nil || !strings.EqualFold(strings.ReplaceAll(def.Name, "-", ""), name) ||
			def.Flags != key.Flags || def.Type != keyTypes[keyType] {
			t.Errorf("avp.%s is %s%+v, but the dictionary has %+v", name, keyType, key, def)
			continue
		}
		for _, v := range def.Values {
			delete(constants[valueType], v.Number)
		}
		for number, constant := range constants[valueType] {
			t.Errorf("%s has no value %d for avp.%s", def.Name, number, constant)
		}
		checked++
	}
	if checked < 60 {
		t.Errorf("only %d keys were found and matched", checked)
	}
}

func keyOf(literal *ast.CompositeLit) (key avp.Key) {
	for _, element := range literal.Elts {
		field := element.(*ast.KeyValueExpr)
		value := types.ExprString(field.Value)
		number, _ := strconv.ParseUint(value, 10, 32)
		switch name := types.ExprString(field.Key); {
		case name == "Code":
			key.Code = uint32(number)
		case name == "Vendor":
			key.Vendor = uint32(number)
		case value == "Mandatory":
			key.Flags = avp.Mandatory
		}
	}
	return key
}

// enumConstants returns the names of package avp's values, by type and number.
func enumConstants(t *testing.T, files *token.FileSet) map[string]map[int32]string {
	file, err := parser.ParseFile(files, "../avp/values.go", nil, 0)
	if err != nil {
		t.Fatal(err)
	}
	pkg, err := (&types.Config{Importer: importer.Default()}).Check("avp", files, []*ast.File{file}, nil)
	if err != nil {
		t.Fatal(err)
	}
	constants := map[string]map[int32]string{}
	for _, name := range pkg.Scope().Names() {
		if c, ok := pkg.Scope().Lookup(name).(*types.Const); ok {
			valueType := strings.TrimPrefix(c.Type().String(), "avp.")
			if constants[valueType] == nil {
				constants[valueType] = map[int32]string{}
			}
			number, _ := constant.Int64Val(c.Val())
			constants[valueType][int32(number)] = name
		}
	}
	return constants
}

func TestCapturesHaveNames(t *testing.T) {
	d := dict.Builtin()
	var named, total int
	var count func(avp.List)
	count = func(list avp.List) {
		for a, err := range list.All() {
			if err != nil {
				t.Fatal(err)
			}
			total++
			def := d.AVP(a.ID())
			if def == nil {
				t.Logf("%s has no name", a.ID())
				continue
			}
			named++
			if def.Type == dict.Grouped {
				count(a.List())
			}
		}
	}
	for _, c := range captures.All(t) {
		count(c.Bytes[wire.HeaderSize:])
	}
	t.Logf("%d of %d AVPs have a name", named, total)
	if total == 0 || named*100 < total*98 {
		t.Error("fewer than 98% have a name")
	}
}

func TestCapturedRequestsFitTheGrammars(t *testing.T) {
	// The requests that break their specification, and the fault that is reported.
	broken := map[string]string{
		"bromelia-pcap.hex:3": "AVP 1407 of vendor 10415 is missing (5005)", // a ULR without Visited-PLMN-Id
	}
	d := dict.Builtin()
	for _, c := range captures.All(t) {
		m, err := wire.Parse(c.Bytes)
		if err != nil {
			t.Fatalf("%s: %v", c.Name, err)
		}
		if command := d.Command(m.Application(), m.Code()); command == nil || command.Request == nil {
			t.Errorf("%s: command %d of application %d has no grammar", c.Name, m.Code(), m.Application())
		} else if m.IsRequest() {
			var fault string
			if err := (dict.Validator{Dictionary: d}).Validate(m); err != nil {
				fault = err.Error()
			}
			if fault != broken[c.Name] {
				t.Errorf("%s, a %s-Request: the fault is %q, want %q", c.Name, command.Name, fault, broken[c.Name])
			}
		}
		m.Release()
	}
}
