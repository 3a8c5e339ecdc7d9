package dict_test

import (
	"fmt"
	"log"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict"
	"github.com/diamwire/diamwire/wire"
)

func ExampleDictionary_ParseJSON() {
	d := dict.Builtin()
	req, err := d.ParseJSON([]byte(`{"command": "Credit-Control", "avps": [
		{"name": "CC-Request-Type", "value": "INITIAL_REQUEST"},
		{"name": "Multiple-Services-Credit-Control", "avps": [{"name": "Rating-Group", "value": 100}]}
	]}`))
	if err != nil {
		log.Fatal(err)
	}
	defer req.Release()
	text, _ := d.AppendText(nil, req.Bytes())
	fmt.Printf("%s", text)
	// Output:
	// Credit-Control-Request (272) [RP] application 4 (Credit-Control), hop-by-hop 0x00000000, end-to-end 0x00000000, 52 bytes
	//   CC-Request-Type (416) [M] = 1 (INITIAL_REQUEST)
	//   Multiple-Services-Credit-Control (456) [M]
	//     Rating-Group (432) [M] = 100
}

func ExampleDictionary_AppendJSON() {
	req := wire.NewRequest(wire.Command{Code: wire.CodeSessionTermination})
	defer req.Release()
	req.Add(avp.UserName.With("001010123456789"))
	line, err := dict.Builtin().AppendJSON(nil, req.Bytes())
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s\n", line)
	// Output:
	// {"command":275,"application":0,"flags":"RP","hop_by_hop":0,"end_to_end":0,"avps":[{"code":1,"vendor":0,"name":"User-Name","flags":"M","value":"001010123456789"}]}
}

func ExampleValidator() {
	validator := dict.Validator{Dictionary: dict.Builtin()}

	// A node does this for each request, given Config.Validate = validator.Validate.
	req := wire.NewRequest(wire.Command{Code: wire.CodeDeviceWatchdog})
	defer req.Release()
	req.Add(avp.OriginHost.With("mme.example.net"))
	fmt.Println(validator.Validate(req))
	// Output: AVP 296 is missing (5005)
}
