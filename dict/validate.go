package dict

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/wire"
)

// Validator checks messages against a dictionary. Its Validate method fits
// diamwire.Config.Validate, and is safe for concurrent use.
type Validator struct {
	// Dictionary has the AVPs that are understood, and the grammars. It is required.
	Dictionary *Dictionary
	// MaxDepth is how deep groups may nest: [avp.MaxDepth] unless set.
	MaxDepth int
	// AllowUnknownAVPs accepts an AVP with the M bit that the dictionary
	// lacks, instead of refusing it with 5001.
	AllowUnknownAVPs bool
	// AllowUnknownValues accepts an Enumerated AVP with the M bit and a value
	// that the dictionary lacks, instead of refusing it with 5004.
	AllowUnknownValues bool
}

// Validate reports the first fault in m, and allocates nothing if there is
// none. The error is an [*avp.Error] with the result and the content for
// Failed-AVP (RFC 6733 section 7.1.5), except that groups nested too deep give
// one that names the limit and wraps [wire.UnableToComply].
//
// The AVPs of a command or group that has no grammar are still checked one by
// one. Their order is never checked, and nor is the content of Failed-AVP.
func (v Validator) Validate(m *wire.Message) error {
	if v.Dictionary == nil {
		return errors.New("dict: the Validator has no Dictionary")
	}
	var grammar *Grammar
	switch command := v.Dictionary.Command(m.Application(), m.Code()); {
	case command == nil:
	case m.IsRequest():
		grammar = command.Request
	case m.Flags()&wire.FlagError == 0: // an error has a grammar of its own (section 7.2)
		grammar = command.Answer
	}
	// AVPs stops short of a broken one, which only the bytes still show.
	return v.list(avp.List(m.Bytes()[wire.HeaderSize:]), grammar, 0)
}

func (v Validator) list(l avp.List, grammar *Grammar, depth int) error {
	for a, err := range l.All() {
		def := v.Dictionary.AVP(a.ID())
		switch {
		case err != nil:
			return refuse(wire.InvalidAVPLength, example(a.ID(), a.Flags(), def))
		case def == nil:
			// What an unknown group holds is ignored with it (section 4.4).
			if a.Flags()&avp.Mandatory != 0 && !v.AllowUnknownAVPs {
				return refuse(wire.AVPUnsupported, a)
			}
			continue
		case grammar != nil && !grammar.Open && !hasRule(grammar, def.ID) && (depth > 0 || !isRouting(def.ID)):
			return refuse(wire.AVPNotAllowed, a)
		}
		if err := v.content(a, def, depth); err != nil {
			return err
		}
	}
	if grammar == nil {
		return nil
	}
	for rules := range slices.Chunk(grammar.Rules, rulesAtOnce) {
		if err := v.count(l, rules); err != nil {
			return err
		}
	}
	return nil
}

func (v Validator) content(a avp.AVP, def *Definition, depth int) (err error) {
	if isRouting(def.ID) { // agents add these, with whatever their own versions define
		v.AllowUnknownAVPs, v.AllowUnknownValues = true, true
	}
	if size, fixed := leastSize(def.Type); fixed && len(a.Data()) != size {
		return refuse(wire.InvalidAVPLength, a)
	}
	switch def.Type {
	case Grouped:
		if def.ID == avp.FailedAVP.ID() {
			return nil
		}
		if limit := cmp.Or(v.MaxDepth, avp.MaxDepth); depth >= limit {
			return fmt.Errorf("groups nest deeper than the limit of %d: %w", limit, wire.UnableToComply)
		}
		return v.list(a.List(), def.Members, depth+1)
	case Address:
		_, err = avp.Address{}.Decode(a)
	case UTF8String, DiameterURI, IPFilterRule:
		_, err = avp.String{}.Decode(a)
	case DiameterIdentity:
		if !isPrintableASCII(a.Data()) {
			return refuse(wire.InvalidAVPValue, a)
		}
	case Enumerated:
		// Without the M bit, a value that is not supported may be ignored (section 4.1).
		if a.Flags()&avp.Mandatory != 0 && !v.AllowUnknownValues && len(def.Values) > 0 &&
			valueName(def, a.Data()) == "" && !isOperators(a) {
			return refuse(wire.InvalidAVPValue, a)
		}
	}
	return err
}

// isOperators reports whether an Enumerated AVP has a value that its specification leaves to operators.
func isOperators(a avp.AVP) bool {
	v, _ := avp.Int32{}.Decode(a)
	switch a.ID() {
	case avp.ID{Code: 1028, Vendor: 10415}: // QoS-Class-Identifier, TS 29.212
		return 128 <= v && v <= 254
	case avp.ID{Code: 2029, Vendor: 10415}: // SM-Service-Type, TS 32.299
		return 100 <= v && v <= 199
	}
	return false
}

// rulesAtOnce keeps the counts on the stack, however long a grammar is.
const rulesAtOnce = 64

// count checks how often each rule's AVP occurs in l.
func (v Validator) count(l avp.List, rules []Rule) error {
	var seen [rulesAtOnce]int32
	for a, err := range l.All() {
		if err != nil {
			return err
		}
		i := ruleFor(rules, a.ID())
		if i < 0 {
			continue
		}
		seen[i]++
		if most := rules[i].Max; most == 0 {
			return refuse(wire.AVPNotAllowed, a)
		} else if most > 0 && int(seen[i]) > most {
			return refuse(wire.AVPOccursTooManyTimes, a)
		}
	}
	for i, rule := range rules {
		if int(seen[i]) < rule.Min {
			def := cmp.Or(v.Dictionary.AVP(rule.ID), &Definition{})
			return refuse(wire.MissingAVP, example(rule.ID, def.Flags, def))
		}
	}
	return nil
}

func ruleFor(rules []Rule, id avp.ID) int {
	return slices.IndexFunc(rules, func(r Rule) bool { return r.ID == id })
}

func hasRule(g *Grammar, id avp.ID) bool { return ruleFor(g.Rules, id) >= 0 }

// isRouting reports whether id is an AVP that agents add to any message,
// whether or not its grammar has heard of it.
func isRouting(id avp.ID) bool {
	switch id {
	case avp.RouteRecord.ID(), avp.ProxyInfo.ID(), avp.DestinationHost.ID(), avp.DestinationRealm.ID(),
		avp.DRMP.ID(), avp.ExplicitPath.ID(), avp.OCSupportedFeatures.ID(), avp.OCOLR.ID():
		return true
	}
	return false
}

// example returns an AVP of zeros, of the least size for def's type (section 7.5).
func example(id avp.ID, flags avp.Flags, def *Definition) avp.AVP {
	size := 0
	if def != nil {
		size, _ = leastSize(def.Type)
	}
	a, _ := avp.Append(nil, avp.Raw(id, flags, make([]byte, size))).Find(id)
	return a
}

func refuse(result wire.Result, a avp.AVP) error {
	return &avp.Error{Result: uint32(result), Failed: slices.Clone(a)}
}
