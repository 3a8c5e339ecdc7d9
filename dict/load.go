package dict

import (
	"cmp"
	"embed"
	"slices"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict/internal/model"
	"github.com/diamwire/diamwire/dict/internal/source"
	"github.com/diamwire/diamwire/wire"
)

//go:embed sources/*.dict
var sources embed.FS

// Builtin returns the base protocol with its routing extensions, credit
// control, NASREQ, EAP, and the 3GPP interfaces that package tgpp lists.
// Each call parses them anew, so keep the result.
func Builtin() *Dictionary {
	d, err := Load()
	if err != nil {
		panic(err) // the sources are compiled in, and tested
	}
	return d
}

// Load returns [Builtin] with files added in order. Each is Wireshark's XML,
// go-diameter's XML, or the source form of docs/dictionaries.md, as its
// content shows. Errors give the file and line, as do [Dictionary.Warnings].
//
// A definition in the source form replaces an earlier one of the same code,
// and takes its name from any other AVP that had it.
// XML files repeat the standards loosely, so they only add what is missing:
// AVPs, commands, names and values.
func Load(paths ...string) (*Dictionary, error) {
	d := &Dictionary{
		avps:         map[avp.ID]*Definition{},
		avpNames:     map[string]*Definition{},
		commands:     map[commandID]*Command{},
		commandNames: map[string]*Command{},
		applications: map[uint32]string{},
		results:      map[wire.ExperimentalResult]string{},
		forms:        map[avp.ID]model.Form{},
		standard:     map[uint32]bool{},
	}
	if err := d.addBuiltin(); err != nil {
		return nil, err
	}
	var unbound []*model.Command
	for _, path := range paths {
		set, isXML, err := source.Read(path)
		if err != nil {
			return nil, err
		}
		d.warnings = append(d.warnings, set.Warnings...)
		if err := (merger{d: d, loose: isXML}).add(set); err != nil {
			return nil, err
		}
		for i := range set.Commands {
			if c := &set.Commands[i]; c.IsUnbound() {
				unbound = append(unbound, c)
			}
		}
	}
	if unbound = d.bind(unbound); len(unbound) > 0 {
		d.warnings = append(d.warnings, model.UnboundWarning(unbound))
	}
	return d, nil
}

// bind makes the name of each command without an application find that command
// in one. It returns those that no application has.
func (d *Dictionary) bind(unbound []*model.Command) []*model.Command {
	byCode := map[uint32][]*Command{}
	for c := range d.Commands() {
		byCode[c.Code] = append(byCode[c.Code], c)
	}
	return slices.DeleteFunc(unbound, func(u *model.Command) bool {
		i := slices.IndexFunc(byCode[u.Code], func(c *Command) bool { return u.IsBoundBy(c.Name, c.Application) })
		if i >= 0 && d.commandNames[u.Name].Application.ID == 0 {
			d.commandNames[u.Name] = byCode[u.Code][i]
		}
		return i >= 0
	})
}

// addBuiltin adds the sources as one set, since they name each other's AVPs.
func (d *Dictionary) addBuiltin() error {
	files, err := sources.ReadDir("sources")
	if err != nil {
		return err
	}
	var all model.Set
	for _, file := range files {
		text, err := sources.ReadFile("sources/" + file.Name())
		if err != nil {
			return err
		}
		set, err := source.Parse(file.Name(), string(text))
		if err != nil {
			return err
		}
		all.Append(set)
	}
	if err := (merger{d: d}).add(&all); err != nil {
		return err
	}
	for _, a := range all.Applications {
		d.standard[a.ID] = true
	}
	d.added = additionsOf(d)
	return nil
}

// merger adds one set to a dictionary.
type merger struct {
	d *Dictionary
	// loose keeps earlier definitions, and drops a grammar that cannot be resolved.
	loose bool
	// own has the set's names, which its rules mean before any other.
	own map[string]avp.ID
}

func (m merger) add(set *model.Set) error {
	m.own = make(map[string]avp.ID, len(set.AVPs))
	for _, a := range slices.Backward(set.AVPs) {
		m.own[a.Name] = a.ID
	}
	for i := range set.AVPs {
		if err := m.addAVP(&set.AVPs[i]); err != nil {
			return err
		}
	}
	for i := range set.Commands {
		if err := m.addCommand(&set.Commands[i]); err != nil {
			return err
		}
	}
	for _, a := range set.Applications {
		keepFirst(m.d.applications, a.ID, a.Name)
	}
	for _, r := range set.Results {
		id := wire.ExperimentalResult{Vendor: r.Vendor, Code: wire.Result(r.Code)}
		if !keepFirst(m.d.results, id, r.Name) && !m.loose {
			m.d.results[id] = r.Name
		}
	}
	return nil
}

// keepFirst stores v unless k is taken, and reports whether it did.
func keepFirst[K comparable, V any](m map[K]V, k K, v V) bool {
	_, taken := m[k]
	if !taken {
		m[k] = v
	}
	return !taken
}

func (m merger) addAVP(a *model.AVP) error {
	members, err := m.resolve(a.Members)
	if err != nil {
		return err
	}
	def := m.d.avps[a.ID]
	isNew := def == nil
	if isNew {
		def = new(Definition)
		m.d.avps[a.ID] = def
	}
	switch sameType := def.Type == Type(a.Type); {
	case givesWay(m.d.added.avps, a.ID) && !sameType, isNew, !m.loose:
		// In place, so that an earlier name still finds it.
		*def = Definition{Name: a.Name, ID: a.ID, Flags: a.Flags &^ avp.VendorSpecific, Type: Type(a.Type), Members: members}
		m.d.forms[a.ID] = a.Form
	case !sameType && m.d.avpNames[a.Name] != def:
		m.warnf(a.At, "%s is read as another name for %s, which is also %v, and of type %v", a.Name, def.Name, a.ID, def.Type)
	}
	if def.Type == Type(a.Type) {
		def.addValues(a.Values)
	}
	if givesWay(m.d.added.avpNames, a.Name) || !keepFirst(m.d.avpNames, a.Name, def) && !m.loose {
		m.d.avpNames[a.Name] = def
	}
	return nil
}

func (m merger) warnf(at model.Position, format string, args ...any) {
	m.d.warnings = append(m.d.warnings, at.Errorf(format, args...))
}

func (def *Definition) addValues(values []model.Value) {
	named := make(map[int32]bool, len(def.Values)+len(values))
	for _, v := range def.Values {
		named[v.Number] = true
	}
	for _, v := range values {
		if keepFirst(named, v.Number, true) {
			def.Values = append(def.Values, Value{v.Name, v.Number})
		}
	}
}

func (m merger) addCommand(c *model.Command) error {
	request, err := m.resolve(c.Request)
	if err != nil {
		return err
	}
	answer, err := m.resolve(c.Answer)
	if err != nil {
		return err
	}
	if shared := m.d.commands[commandID{0, c.Code}]; shared != nil && !m.loose {
		// Not the answer's, where applications allow Experimental-Result in place of Result-Code.
		request = cmp.Or(request, shared.Request)
	}
	id := commandID{c.Application.ID, c.Code}
	command := Command{c.Name, c.Application, c.Code, request, answer}
	if !keepFirst(m.d.commands, id, &command) && !m.loose {
		*m.d.commands[id] = command
	}
	if !keepFirst(m.d.commandNames, c.Name, m.d.commands[id]) && !c.IsUnbound() && givesWay(m.d.added.commandNames, c.Name) {
		m.d.commandNames[c.Name] = m.d.commands[id]
	}
	return nil
}

func (m merger) resolve(g *model.Grammar) (*Grammar, error) {
	if g == nil {
		return nil, nil
	}
	grammar := &Grammar{Open: g.Open, Rules: make([]Rule, 0, len(g.Rules))}
	ruled := make(map[avp.ID]bool, len(g.Rules))
	for _, rule := range g.Rules {
		id, known := m.own[rule.Name]
		if def := m.d.avpNames[rule.Name]; !known && def != nil {
			id, known = def.ID, true
		}
		switch {
		case known && keepFirst(ruled, id, true):
			grammar.Rules = append(grammar.Rules, Rule{id, rule.Min, rule.Max})
		case m.loose && known: // the first rule stands
		case m.loose:
			m.warnf(rule.At, "no AVP is named %s, so this grammar is not used", rule.Name)
			return nil, nil
		case known:
			return nil, rule.At.Errorf("%s is in this grammar twice", rule.Name)
		default:
			return nil, rule.At.Errorf("no AVP is named %s", rule.Name)
		}
	}
	return grammar, nil
}
