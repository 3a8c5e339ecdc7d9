package source

import (
	"fmt"
	"regexp"
)

// foreignForm returns the error that names the form of a file which is not in
// ours, or nil if it is none that we know of.
func foreignForm(path string, text []byte) error {
	for _, form := range [...]struct{ name, sign string }{
		{"a compiled library, such as a freeDiameter extension", `\A\x7fELF`},
		{"JSON, such as the dictionaries of freeDiameter's dict_json and node-diameter", `\A\s*(\{\s*["}]|\[\s*[{"\]])`},
		{"an Erlang/OTP dictionary (.dia)", `(?m)^\s*@(id|name|prefix|inherits|avp_types|messages|grouped|enum)\s`},
		{"a table of AVPs in CSV or Org, such as freeDiameter's", `(?im)^[|"\s]*Attribute Name["\s]*[,;|\t]`},
		{"a RADIUS-style dictionary, such as those of FreeRADIUS and OpenSIPS", `(?m)^(ATTRIBUTE|BEGIN-VENDOR|\$INCLUDE)\s`},
		{"C source, such as a freeDiameter extension", `(?m)^\s*(#include\s*[<"]|struct dict_avp_data)`},
		{"a grammar as a specification prints it (ABNF)", `(?m)^[^#\n]*::=`},
		{"YAML", `(?m)^(---|[a-z_]+:)\s*$`},
	} {
		if regexp.MustCompile(form.sign).Match(text) {
			return fmt.Errorf("%s: this is %s; the forms that can be read are Wireshark's XML, go-diameter's XML and diamwire's own", path, form.name)
		}
	}
	return nil
}
