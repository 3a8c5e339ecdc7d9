//go:build !race

package dict_test

import (
	"testing"

	"github.com/diamwire/diamwire/dict"
	"github.com/diamwire/diamwire/wire"
)

func TestValidateAllocs(t *testing.T) {
	validate := dict.Validator{Dictionary: dict.Builtin()}.Validate
	for _, c := range validations() {
		if c.want != wire.Success {
			continue
		}
		req := c.request(t)
		var err error
		if allocs := testing.AllocsPerRun(10, func() { err = validate(req) }); allocs != 0 || err != nil {
			t.Errorf("%s: %v allocations, %v", c.name, allocs, err)
		}
	}
}
