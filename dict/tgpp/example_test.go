package tgpp_test

import (
	"fmt"

	"github.com/diamwire/diamwire/dict/tgpp"
	"github.com/diamwire/diamwire/wire"
)

func Example() {
	req := wire.NewRequest(tgpp.UpdateLocation)
	defer req.Release()
	req.Add(tgpp.RATType.With(tgpp.RATTypeGERAN))

	ans := wire.NewAnswer(req, "hss.example.net", "example.net")
	defer ans.Release()
	if rat, err := tgpp.RATType.Get(req.AVPs()); err == nil && rat != tgpp.RATTypeEUTRAN {
		ans.SetExperimentalResult(tgpp.ErrorRATNotAllowed)
	}
	fmt.Println(ans.ExperimentalResult())
	// Output: 5421 of vendor 10415
}
