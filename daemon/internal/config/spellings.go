package config

import (
	"fmt"
	"maps"
	"math/big"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/diamwire/diamwire/dict"
)

// endsIn reports whether a key's last word is one of these, or its plural.
func endsIn(key string, words ...string) bool {
	last := key[strings.LastIndexAny(key, "._")+1:]
	return slices.Contains(words, last) || slices.Contains(words, strings.TrimSuffix(last, "s"))
}

// numberSpelling returns what reads a number that is written as text, if the key's may be.
func numberSpelling(key string) func(text string) (int64, error) {
	switch {
	case endsIn(key, "size", "bytes", "memory"):
		return parseSize
	case endsIn(key, "application"):
		return applicationNamed
	case endsIn(key, "command"):
		return commandNamed
	case endsIn(key, "vendor"):
		return func(name string) (int64, error) { return lookUp(name, "a vendor", map[string][]int64{"3GPP": {10415}}) }
	}
	return nil
}

func parseSize(text string) (int64, error) {
	parts := regexp.MustCompile(`^(\d+(?:\.\d{1,2})?)\s*([a-z]*)$`).FindStringSubmatch(strings.ToLower(strings.TrimSpace(text)))
	if parts == nil {
		return 0, fmt.Errorf(`%q is not a size, such as "32MiB" or "64KiB"`, text)
	}
	shift, known := map[string]int{"": 0, "b": 0, "kib": 10, "ki": 10, "mib": 20, "mi": 20, "gib": 30, "gi": 30}[parts[2]]
	if !known {
		return 0, fmt.Errorf("the unit of %q must be B, KiB, MiB or GiB; kB, MB and GB are each used for two sizes", text)
	}
	size, _ := new(big.Rat).SetString(parts[1]) // the pattern has checked it
	if size.Mul(size, big.NewRat(1<<shift, 1)); !size.IsInt() || !size.Num().IsInt64() {
		return 0, fmt.Errorf("%q is not a whole number of bytes, or is too large", text)
	}
	return size.Num().Int64(), nil
}

func applicationNamed(name string) (int64, error) {
	// These interfaces go by another's id.
	known := map[string][]int64{"Gy": {4}, "Ro": {4}, "Rf": {3}, "Dx": {16777216}, "Dh": {16777217}, "S6d": {16777251}}
	d := dict.Builtin()
	for command := range d.Commands() {
		if id := command.Application.ID; id != 0 { // in a route, 0 would mean every application
			known[d.ApplicationName(id)] = []int64{int64(id)}
		}
	}
	return lookUp(name, "an application", known)
}

func commandNamed(name string) (int64, error) {
	known := make(map[string][]int64)
	for command := range dict.Builtin().Commands() {
		known[command.Name] = append(known[command.Name], int64(command.Code))
	}
	if full := squash(name); strings.HasSuffix(full, "request") {
		name = strings.TrimSuffix(full, "request")
	}
	return lookUp(name, "a command", known)
}

// lookUp takes a name in any letter case, with or without its hyphens, or a number in quotes.
func lookUp(name, what string, known map[string][]int64) (int64, error) {
	if number, err := strconv.ParseUint(name, 10, 32); err == nil {
		return int64(number), nil
	}
	var found []int64
	for candidate, numbers := range known {
		if squash(candidate) == squash(name) || "3gpp"+squash(candidate) == squash(name) {
			found = append(found, numbers...)
		}
	}
	slices.Sort(found)
	switch found = slices.Compact(found); len(found) {
	case 0:
		return 0, fmt.Errorf("%q is not %s that has a name here; give its number, or one of: %s", name, what, strings.Join(slices.Sorted(maps.Keys(known)), ", "))
	case 1:
		return found[0], nil
	}
	return 0, fmt.Errorf("%q is the name of each of %v; give the number", name, found)
}

// squash leaves out what people vary in a name.
func squash(name string) string {
	return strings.Map(func(r rune) rune {
		if r == '-' || r == '_' || r == ' ' {
			return -1
		}
		return r
	}, strings.ToLower(name))
}
