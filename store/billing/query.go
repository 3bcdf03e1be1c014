// Package billing derives consumption from stored counter readings, in exact
// decimals, and says of each figure how far it can be trusted.
//
// It works in three steps. The readings around the range are loaded and judged
// (window.go, glitch.go, edges.go, exchange.go), which yields a track: the
// readings that count, in runs that never fall. Each boundary is then given a
// place on the track (track.go). A row is the stretch of one run between two
// places (piece.go). Neither a verdict nor a place depends on the range that was
// asked for, which is why intervals sum to their period.
//
// It never alters a reading, and knows nothing of buses, files or JavaScript.
package billing

import (
	"cmp"
	"context"
	"time"

	"meterhost/store/period"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// Source is the part of the store that bills are derived from. Times are Unix
// milliseconds, results ascend, and calls come from several goroutines.
type Source interface {
	Sites() ([]reading.Site, error)
	Meters(site string) ([]reading.Meter, error)
	Quantities(site, meter string) ([]*reading.Quantity, error)
	Corrections(site string) ([]reading.Correction, error)
	// Points returns the points in [from, to), and may reuse the memory of into.
	Points(ctx context.Context, site, meter, quantity string, from, to int64, into []reading.Point) ([]reading.Point, error)
	// Before returns the last n points before t.
	Before(ctx context.Context, site, meter, quantity string, t int64, n int) ([]reading.Point, error)
	// After returns the first n points at or after t.
	After(ctx context.Context, site, meter, quantity string, t int64, n int) ([]reading.Point, error)
	// OtherBefore returns the time of some point before t whose value is not n. It
	// may go by samples of a long history.
	OtherBefore(ctx context.Context, site, meter, quantity string, t int64, n reading.Decimal) (at int64, found bool, err error)
}

// Query asks for a bill or, with Every, for intervals.
type Query struct {
	// Site is empty for all sites, each in its own zone.
	Site string `json:"site,omitempty"`
	// Meters are names, or patterns with *. None means all.
	Meters []string `json:"meters,omitempty"`
	// Quantities are names, or patterns with *. None means energy_import, and
	// energy_export where a meter has it.
	Quantities []string `json:"quantities,omitempty"`
	// Period is as for period.Parse. Give either it or From.
	Period string `json:"period,omitempty"`
	// StartDay is the day on which months begin.
	StartDay int `json:"startDay,omitempty"`
	// From and To are times or periods, as for period.ParseStart. To is not
	// included, and is now by default.
	From string `json:"from,omitempty"`
	To   string `json:"to,omitempty"`
	// Every cuts the period into intervals, as for period.ParseEvery.
	Every string `json:"every,omitempty"`
	// Timezone overrides the sites' zones.
	Timezone string `json:"timezone,omitempty"`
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

// Limits on a query.
const (
	// MaxIntervals is the most intervals, or demand windows, in one range.
	MaxIntervals = 5_000_000
	// MaxTolerance keeps a reading from standing for a far-off boundary.
	MaxTolerance = 31 * 24 * time.Hour
)

// rules are the settings that place a boundary, in milliseconds.
type rules struct {
	tolerance int64
	maxGap    int64
}

const noLimit = 1 << 62

// settings is a Query, parsed as far as that needs no site.
type settings struct {
	Query
	rules
	every  period.Every
	demand period.Every
}

func (q Query) settings() (s settings, err error) {
	s = settings{Query: q, rules: rules{maxGap: noLimit}}
	switch {
	case q.Period != "" && (q.From != "" || q.To != ""):
		return s, problem.Invalidf("both a period and from or to are given").WithHint("leave one out")
	case q.Period == "" && q.From == "":
		return s, problem.Invalidf("no period is given").WithHint("give a period such as last-month or 2026-10, or from and to")
	}
	if err = period.CheckStartDay(q.StartDay); err != nil {
		return s, err
	}
	if q.Every != "" {
		if s.every, err = period.ParseEvery(q.Every); err != nil {
			return s, err
		}
	}
	if s.tolerance, err = milliseconds("tolerance", cmp.Or(q.Tolerance, "5m")); err != nil {
		return s, err
	}
	if s.tolerance > MaxTolerance.Milliseconds() {
		return s, problem.New(problem.Limit, "a tolerance of %s is too long", q.Tolerance).WithHint("use at most 31d")
	}
	if q.MaxGap != "" {
		if s.maxGap, err = milliseconds("maximum gap", q.MaxGap); err != nil {
			return s, err
		}
	}
	if s.Peak = q.Peak || q.DemandWindow != ""; s.Peak {
		if s.demand, err = period.ParseEvery(cmp.Or(q.DemandWindow, "15m")); err != nil || s.demand.Duration() == 0 {
			return s, problem.Invalidf("%.40q is not a demand window", q.DemandWindow).
				WithHint("use whole minutes that divide a day, such as 15m or 1h")
		}
	}
	return s, nil
}

func milliseconds(what, text string) (int64, error) {
	d, err := period.ParseDuration(text)
	if err != nil {
		return 0, problem.Invalidf("the %s: %w", what, err)
	}
	return d.Milliseconds(), nil
}

// period returns the range to bill in a site's zone.
func (s settings) period(site reading.Site, now time.Time) (period.Period, error) {
	zone, err := period.Zone(cmp.Or(s.Timezone, site.Timezone))
	if err != nil {
		return period.Period{}, err
	}
	spec := s.Period
	if spec == "" {
		spec = s.From + ".." + cmp.Or(s.To, now.Truncate(time.Second).Format(time.RFC3339))
	}
	p, err := period.Parse(spec, now, zone, s.StartDay)
	if err != nil {
		return p, err
	}
	for _, step := range []time.Duration{s.every.Duration(), s.demand.Duration()} {
		if step > 0 && (p.End.Unix()-p.Start.Unix())/int64(step.Seconds()) > MaxIntervals {
			return p, problem.New(problem.Limit, "%s has more than %d intervals of %s", p.Label, MaxIntervals, span(step.Milliseconds())).
				WithHint("ask for a shorter range or longer intervals")
		}
	}
	return p, nil
}
