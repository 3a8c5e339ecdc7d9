package config

import "github.com/diamwire/diamwire/wire"

// results keeps an empty list, which is none, apart from a missing one, which is the default.
func results(codes []uint32) []wire.Result {
	if codes == nil {
		return nil
	}
	list := make([]wire.Result, len(codes))
	for i, code := range codes {
		list[i] = wire.Result(code)
	}
	return list
}
