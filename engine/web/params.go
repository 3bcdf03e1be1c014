package web

import (
	"maps"
	"math"
	"net/url"
	"slices"
	"strconv"

	"meterhost/store/problem"
)

// params reads a query string. It keeps the first error, for one check at the end.
type params struct {
	values url.Values
	err    error
}

func parseParams(raw string, names []string) (params, error) {
	values, err := url.ParseQuery(raw)
	if err != nil {
		return params{}, problem.Invalidf("the query string cannot be read: %w", err).
			WithHint("percent-encode its values")
	}
	for _, name := range slices.Sorted(maps.Keys(values)) {
		if !slices.Contains(names, name) {
			return params{}, problem.Unknown("parameter", name, names)
		}
	}
	return params{values: values}, nil
}

func (p *params) fail(err error) {
	if p.err == nil {
		p.err = err
	}
}

func (p *params) text(name string) string {
	if len(p.values[name]) > 1 {
		p.fail(problem.Invalidf("the parameter %s is given more than once", name))
	}
	return p.values.Get(name)
}

// number returns byDefault if the parameter is absent or wrong.
func (p *params) number(name string, byDefault, least, most int) int {
	text := p.text(name)
	if text == "" {
		return byDefault
	}
	n, err := strconv.Atoi(text)
	if err != nil || n < least || n > most {
		p.fail(problem.Invalidf("%s=%.40s is not a whole number from %d to %d", name, text, least, most))
		return byDefault
	}
	return n
}

// offset is how many entries of a list to skip.
func (p *params) offset() int { return p.number("offset", 0, 0, math.MaxInt32) }

// flag takes a name without a value for true.
func (p *params) flag(name string) bool {
	text := p.text(name)
	if text != "" && text != "true" && text != "false" {
		p.fail(problem.Invalidf("%s=%.40s is neither true nor false", name, text))
	}
	return p.values.Has(name) && text != "false"
}
