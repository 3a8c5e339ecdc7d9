package source

import (
	"strconv"
	"strings"

	"github.com/diamwire/diamwire/dict/internal/model"
)

func (p *parser) startGrammar(place **model.Grammar) {
	p.grammar = new(model.Grammar)
	*place = p.grammar
}

func (p *parser) addMessageRules(words []string) error {
	var place **model.Grammar
	switch {
	case option(&words, "request"):
		place = &p.command.Request
	case option(&words, "answer"):
		place = &p.command.Answer
	case p.grammar == nil:
		return p.at.Errorf("a command's rules begin with request or answer")
	default:
		return p.addRules(words)
	}
	if *place != nil {
		return p.at.Errorf("%s already has this grammar", p.command.Name)
	}
	p.startGrammar(place)
	return p.addRules(words)
}

// addRules reads rules in the notation of RFC 6733 section 3.2, spaced in any way.
func (p *parser) addRules(words []string) error {
	for text := strings.Join(words, " "); text != ""; {
		rule, rest, err := p.cutRule(text)
		if err != nil {
			return err
		}
		text = strings.TrimSpace(rest)
		if rule.Name == "AVP" {
			p.grammar.Open = true
			continue
		}
		p.grammar.Rules = append(p.grammar.Rules, rule)
	}
	return nil
}

func (p *parser) cutRule(text string) (rule model.Rule, rest string, err error) {
	start := strings.IndexAny(text, "<{[")
	if start < 0 {
		return rule, "", p.at.Errorf("%.40q is not a rule, such as {Origin-Host} or *[Proxy-Info]", text)
	}
	bracket := strings.IndexByte("<{[", text[start])
	name, rest, closed := strings.Cut(text[start+1:], ">}]"[bracket:bracket+1])
	rule = model.Rule{Name: strings.TrimSpace(name), Min: 1, Max: 1, At: p.at}
	if !closed || !validName(rule.Name) {
		return rule, "", p.at.Errorf("%.40q is not one name in matching brackets", text[start:])
	}
	optional, required := text[start] == '[', text[start] == '{'
	count := strings.ReplaceAll(text[:start], " ", "")
	if optional || count != "" && !required {
		rule.Min = 0
	}
	if count == "" {
		return rule, rest, nil
	}
	low, high, starred := strings.Cut(count, "*")
	var lowOK, highOK bool
	rule.Min, lowOK = bound(low, rule.Min)
	rule.Max, highOK = bound(high, -1)
	if !starred || !lowOK || !highOK || rule.Max >= 0 && rule.Max < rule.Min {
		return rule, "", p.at.Errorf("%.40q before %s is not a count, such as *, 1* or 0*2", count, rule.Name)
	}
	return rule, rest, nil
}

func bound(text string, absent int) (int, bool) {
	if text == "" {
		return absent, true
	}
	n, err := strconv.ParseUint(text, 10, 24)
	return int(n), err == nil
}
