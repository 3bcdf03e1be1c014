package billing

import (
	"cmp"
	"time"

	"meterhost/store/judge"
	"meterhost/store/period"
	"meterhost/store/problem"
	"meterhost/store/reading"
	"meterhost/store/selection"
)

// Source is the part of the store that bills are derived from. Times are Unix
// milliseconds, results ascend, and calls come from several goroutines.
type Source interface {
	selection.Catalog
	judge.Source
	Quantities(site, meter string) ([]*reading.Quantity, error)
	Corrections(site string) ([]reading.Correction, error)
}

// Query asks for a bill or, with Every, for intervals.
type Query struct {
	// Selection needs a Period or From, and To is now by default. No Quantities means
	// each meter's main counters.
	selection.Selection
	// Every cuts the period into intervals, as for period.ParseEvery.
	Every string `json:"every,omitempty"`
	// Tolerance is how far from a boundary a reading may be to stand for it:
	// "5m" by default.
	Tolerance string `json:"tolerance,omitempty"`
	// MaxGap is the longest gap to interpolate across. There is no limit by default.
	MaxGap string `json:"maxGap,omitempty"`
	// Peak adds the peak demand over DemandWindow, which is "15m" by default.
	// Giving a DemandWindow implies Peak.
	Peak         bool   `json:"peak,omitempty"`
	DemandWindow string `json:"demandWindow,omitempty"`
	// Explain fills Row.Explain.
	Explain bool `json:"explain,omitempty"`
	// Strict makes Run end with an error that wraps ErrNotMeasured, after the
	// last row, unless there are rows and all are Measured.
	Strict bool `json:"strict,omitempty"`
}

var selectionRules = selection.Rules{Names: selection.Patterns, Range: selection.UntilLastSecond}

// Limits on a query.
const (
	// MaxIntervals is the most intervals, or demand windows, in one range.
	MaxIntervals = 5_000_000
	// MaxTolerance keeps a reading from standing for a far-off boundary.
	MaxTolerance = 31 * 24 * time.Hour
)

const (
	defaultTolerance    = "5m"
	defaultDemandWindow = "15m"
	// noLimit is longer than any time between readings, and can be added to without overflow.
	noLimit = 1 << 62
)

// boundaryRules say how a boundary is placed among the readings, in milliseconds.
type boundaryRules struct {
	tolerance int64
	maxGap    int64
}

// settings is a Query, parsed as far as that needs no site.
type settings struct {
	Query
	boundaryRules
	every  period.Every
	demand period.Every
}

func (q Query) parse() (settings, error) {
	s := settings{Query: q}
	err := selectionRules.CheckRange(q.Selection)
	if err != nil {
		return s, err
	}
	if q.Every != "" {
		s.every, err = period.ParseEvery(q.Every)
		if err != nil {
			return s, err
		}
	}
	s.boundaryRules, err = q.parseBoundaryRules()
	if err != nil {
		return s, err
	}
	s.Peak = q.Peak || q.DemandWindow != ""
	if s.Peak {
		s.demand, err = parseDemandWindow(q.DemandWindow)
	}
	return s, err
}

func (q Query) parseBoundaryRules() (boundaryRules, error) {
	tolerance, err := parseMilliseconds("tolerance", cmp.Or(q.Tolerance, defaultTolerance))
	if err != nil {
		return boundaryRules{}, err
	}
	if tolerance > MaxTolerance.Milliseconds() {
		return boundaryRules{}, problem.New(problem.Limit, "a tolerance of %s is too long", q.Tolerance).
			WithHint("use at most 31d")
	}
	rules := boundaryRules{tolerance: tolerance, maxGap: noLimit}
	if q.MaxGap != "" {
		rules.maxGap, err = parseMilliseconds("maximum gap", q.MaxGap)
	}
	return rules, err
}

func parseMilliseconds(what, text string) (int64, error) {
	d, err := period.ParseDuration(text)
	if err != nil {
		return 0, problem.Invalidf("the %s: %w", what, err)
	}
	return d.Milliseconds(), nil
}

func parseDemandWindow(text string) (period.Every, error) {
	window, err := period.ParseEvery(cmp.Or(text, defaultDemandWindow))
	if err != nil || window.Duration() == 0 {
		return window, problem.Invalidf("%.40q is not a demand window", text).
			WithHint("use whole minutes that divide a day, such as 15m or 1h")
	}
	return window, nil
}

// checkIntervals refuses a period that would be cut into too many intervals or demand windows.
func (s settings) checkIntervals(p period.Period) error {
	seconds := p.End.Unix() - p.Start.Unix()
	for _, step := range []time.Duration{s.every.Duration(), s.demand.Duration()} {
		if step > 0 && seconds/int64(step.Seconds()) > MaxIntervals {
			length := formatDuration(step.Milliseconds())
			return problem.New(problem.Limit, "%s has more than %d intervals of %s", p.Label, MaxIntervals, length).
				WithHint("ask for a shorter range or longer intervals")
		}
	}
	return nil
}
