package config

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"github.com/diamwire/diamwire"
)

// Reload reads the file again for a node that runs from f. It returns f with the
// keys that can change in a running node, and the changed keys that cannot.
func (f *File) Reload(path string) (next *File, restart []string, err error) {
	read, err := f.product.load(path, false)
	if err != nil {
		return nil, nil, err
	}
	all := maps.Clone(f.fixed)
	maps.Copy(all, read.fixed)
	for _, key := range slices.Sorted(maps.Keys(all)) {
		if f.fixed[key] != read.fixed[key] {
			restart = append(restart, key)
		}
	}
	next = new(*f)
	next.Node.Peers, next.Node.Routes = read.Node.Peers, read.Node.Routes
	next.ShutdownTimeout, next.Reduction = read.ShutdownTimeout, read.Reduction
	next.Node.Applications, next.Node.OriginStateID, next.Node.Hiding = read.Node.Applications, read.Node.OriginStateID, read.Node.Hiding
	next.Warnings, next.Trace, next.publishers = read.Warnings, read.Trace, read.publishers
	trial, err := diamwire.New(next.Node)
	if err != nil {
		return nil, nil, fmt.Errorf("%s: its peers and routes depend on keys that need a restart (%s): %w", path, strings.Join(restart, ", "), err)
	}
	if err := next.renewTLS(read, trial); err != nil {
		return nil, nil, fmt.Errorf("%s: %w", path, err)
	}
	return next, restart, nil
}

// fixedKeys returns the values of the keys that a reload does not apply. A key
// is among them unless it is listed here, so that a new one is never ignored silently.
func fixedKeys(text []byte) (map[string]string, error) {
	var top map[string]any
	if err := toml.Unmarshal(text, &top); err != nil {
		return nil, err
	}
	fixed := make(map[string]string)
	for name, value := range top {
		table, ok := value.(map[string]any)
		if !ok {
			fixed[strings.ToLower(name)] = fmt.Sprint(value)
		}
		if strings.EqualFold(name, "tls") { // its files can change, but not whether it is there
			fixed["tls"] = "present"
		}
		for key, value := range table {
			fixed[strings.ToLower(name+"."+key)] = fmt.Sprint(value)
		}
	}
	maps.DeleteFunc(fixed, func(key, _ string) bool {
		table, _, _ := strings.Cut(key, ".")
		return table == "peer" || table == "route" || table == "hiding" || table == "advertise" || key == "origin_state_id" ||
			slices.Contains([]string{"shutdown_timeout", "overload.reduction", "tls.cert", "tls.key", "tls.ca"}, key)
	})
	return fixed, nil
}
