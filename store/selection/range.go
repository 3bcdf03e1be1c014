package selection

import (
	"cmp"
	"time"

	"meterhost/store/period"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// RangeRule says which ends of a range may be left out, and what stands in for them.
type RangeRule int

const (
	// OpenRange lets both ends be left out. The range is then open on that side.
	OpenRange RangeRule = iota
	// UntilNow needs a start. The end is now by default.
	UntilNow
	// UntilLastSecond is UntilNow without the fraction of a second, for an end that is printed.
	UntilLastSecond
)

// CheckRange refuses a range that is wrong in any zone and at any time.
func (r Rules) CheckRange(s Selection) error {
	switch {
	case s.Period != "" && (s.From != "" || s.To != ""):
		return problem.Invalidf("both a period and from or to are given").WithHint("leave one out")
	case r.Range == OpenRange:
		return nil
	case s.Period == "" && s.From == "":
		return problem.Invalidf("no period is given").
			WithHint("give a period such as last-month or 2026-10, or from and to")
	}
	return period.CheckStartDay(s.StartDay)
}

// ResolveTimes is the step of Resolve that finds a site's zone and period. It lists no meters.
func (r Rules) ResolveTimes(site reading.Site, s Selection, now time.Time) (Site, error) {
	zone, err := period.Zone(cmp.Or(s.Timezone, site.Timezone))
	if err != nil {
		return Site{}, err
	}
	if err := r.CheckRange(s); err != nil {
		return Site{}, err
	}
	p, err := r.parseRange(s, now, zone)
	if err != nil {
		return Site{}, err
	}
	if r.MaxDays > 0 && p.End.After(p.Start.AddDate(0, 0, r.MaxDays)) {
		return Site{}, problem.New(problem.Limit, "the range is longer than %d days", r.MaxDays).
			WithHint("%s", r.MaxDaysHint)
	}
	return Site{Name: site.Name, Zone: zone, Period: p}, nil
}

func (r Rules) parseRange(s Selection, now time.Time, zone *time.Location) (period.Period, error) {
	if s.Period != "" {
		return period.Parse(s.Period, now, zone, s.StartDay)
	}
	var start time.Time
	if s.From != "" {
		var err error
		start, err = period.ParseStart(s.From, now, zone, s.StartDay)
		if err != nil {
			return period.Period{}, err
		}
	}
	if s.To == "" {
		return r.withDefaultEnd(start, now)
	}
	end, err := period.ParseStart(s.To, now, zone, s.StartDay)
	if err != nil {
		return period.Period{}, err
	}
	return period.Between(start, end)
}

func (r Rules) withDefaultEnd(start, now time.Time) (period.Period, error) {
	switch r.Range {
	case UntilNow:
		return period.Between(start, now)
	case UntilLastSecond:
		return period.Between(start, now.Truncate(time.Second))
	default:
		return period.Period{Start: start}, nil
	}
}
