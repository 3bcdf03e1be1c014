package web

import (
	"maps"
	"net/url"
	"slices"
	"strconv"
	"time"

	"meterhost/store/period"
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
		return params{}, problem.Invalidf("the query string cannot be read: %w", err).WithHint("percent-encode its values")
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

func (p *params) number(name string, standard, least, most int) int {
	text := p.text(name)
	if text == "" {
		return standard
	}
	n, err := strconv.Atoi(text)
	if err != nil || n < least || n > most {
		p.fail(problem.Invalidf("%s=%.40s is not a whole number from %d to %d", name, text, least, most))
		return standard
	}
	return n
}

func (p *params) flag(name string) bool {
	text := p.text(name)
	if p.values.Has(name) && !slices.Contains([]string{"", "true", "false"}, text) {
		p.fail(problem.Invalidf("%s=%.40s is neither true nor false", name, text))
	}
	return p.values.Has(name) && text != "false"
}

// span reads period, or from and to, in a site's zone.
func (p *params) span(now time.Time, zone *time.Location, startDay, maxDays int) (span period.Period, err error) {
	spec, from, to := p.text("period"), p.text("from"), p.text("to")
	switch {
	case spec != "" && from == "" && to == "":
		span, err = period.Parse(spec, now, zone, startDay)
	case spec == "" && from != "":
		var start time.Time
		end := now.In(zone)
		if start, err = period.ParseStart(from, now, zone, startDay); err == nil && to != "" {
			end, err = period.ParseStart(to, now, zone, startDay)
		}
		if err == nil {
			span, err = period.Between(start, end)
		}
	default:
		err = problem.Invalidf("the query needs either period or from").WithHint("as in period=last-month or from=2026-10-01&to=2026-10-15")
	}
	if err == nil && span.End.After(span.Start.AddDate(0, 0, maxDays)) {
		err = problem.New(problem.Limit, "the range is longer than %d days", maxDays).WithHint(narrowHint)
	}
	return span, err
}
