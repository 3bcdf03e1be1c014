package period

import (
	"regexp"
	"strconv"
	"strings"
	"time"

	"meterhost/store/problem"
)

// Period is the time from Start up to, not including, End.
type Period struct {
	// Label names the period and is safe in a file name.
	Label string    `json:"label"`
	Start time.Time `json:"start"`
	End   time.Time `json:"end"`
}

// relative is a period that is named from the present, such as last-month.
type relative struct {
	unit     unit
	previous bool
}

var relatives = map[string]relative{
	"today": {day, false}, "yesterday": {day, true},
	"this-week": {week, false}, "last-week": {week, true},
	"this-month": {month, false}, "last-month": {month, true},
	"this-quarter": {quarter, false}, "last-quarter": {quarter, true},
	"this-year": {year, false}, "last-year": {year, true},
}

// absolute matches a year, with a quarter, a week, a month, or a month and a day.
var absolute = regexp.MustCompile(`^(\d{4})(?:-q(\d)|-w(\d\d)|-(\d\d)(?:-(\d\d))?)?$`)

// The groups of absolute.
const (
	yearGroup = iota + 1
	quarterGroup
	weekGroup
	monthGroup
	dayGroup
)

// Parse reads a period: 2026, 2026-Q4, 2026-10, 2026-W43, 2026-10-25, today,
// yesterday, this- or last- with week, month, quarter or year (as seen from at),
// or A..B, which runs from the start of A to the start of B, each a time or a
// period. Months, quarters and years begin on startDay, where 0 means 1, and
// are named after the month they begin in.
func Parse(spec string, at time.Time, zone *time.Location, startDay int) (Period, error) {
	if err := CheckStartDay(startDay); err != nil {
		return Period{}, err
	}
	from, to, isRange := strings.Cut(spec, "..")
	if !isRange {
		return calendar{zone, startDay}.named(spec, at)
	}
	start, err := ParseStart(from, at, zone, startDay)
	if err != nil {
		return Period{}, err
	}
	end, err := ParseStart(to, at, zone, startDay)
	if err != nil {
		return Period{}, err
	}
	return Between(start, end)
}

// ParseStart reads one end of a range: a time as for ParseTime, or a period,
// which stands for its start.
func ParseStart(text string, at time.Time, zone *time.Location, startDay int) (time.Time, error) {
	if strings.Contains(text, ":") {
		return ParseTime(text, zone)
	}
	p, err := calendar{zone, startDay}.named(text, at)
	return p.Start, err
}

// Between returns the period from start to end, labelled in start's zone.
func Between(start, end time.Time) (Period, error) {
	end = end.In(start.Location())
	if !end.After(start) {
		from, to := start.Format(time.RFC3339), end.Format(time.RFC3339)
		return Period{}, problem.Invalidf("the range from %s to %s is empty", from, to).
			WithHint("the end is not included, so give a later one")
	}
	return Period{timeLabel(start) + "_" + timeLabel(end), start, end}, nil
}

func timeLabel(t time.Time) string {
	if t.Equal(dayStart(t.Year(), t.Month(), t.Day(), t.Location())) {
		return t.Format(time.DateOnly)
	}
	return t.Format("2006-01-02T150405Z0700")
}

// CheckStartDay refuses a day that no month has. Zero stands for 1.
func CheckStartDay(startDay int) error {
	if startDay < 0 || startDay > 31 {
		return problem.Invalidf("a month cannot start on day %d", startDay).WithHint("use 1 to 31")
	}
	return nil
}

// named reads a period that is not a range.
func (c calendar) named(spec string, at time.Time) (Period, error) {
	name := strings.ToLower(strings.TrimSpace(spec))
	if r, ok := relatives[name]; ok {
		p := c.containing(r.unit, at)
		if r.previous {
			p = c.containing(r.unit, p.Start.Add(-time.Nanosecond))
		}
		return p, nil
	}
	groups := absolute.FindStringSubmatch(name)
	if groups == nil {
		return Period{}, unknownPeriod(spec)
	}
	p := c.numbered(groups)
	// A month 13 has become a January, with another label. A day that a zone skipped is empty.
	if !strings.EqualFold(p.Label, name) || !p.End.After(p.Start) {
		return Period{}, problem.Invalidf("the calendar has no %s", spec).
			WithHint("write the year first, as in 2026-10-25")
	}
	return p, nil
}

// numbered returns the period for a match of absolute. Numbers out of range carry over, as in time.Date.
func (c calendar) numbered(groups []string) Period {
	number := func(group int) int {
		n, _ := strconv.Atoi(groups[group]) // digits, or empty for 0
		return n
	}
	y := number(yearGroup)
	m := time.Month(number(monthGroup))
	switch {
	case groups[quarterGroup] != "":
		firstMonth := time.Month(3*number(quarterGroup) - 2)
		return c.months(quarter, y, firstMonth)
	case groups[weekGroup] != "":
		inFirstWeek := time.Date(y, time.January, 4, 0, 0, 0, 0, time.UTC) // by ISO 8601
		return c.days(week, inFirstWeek.AddDate(0, 0, 7*(number(weekGroup)-1)))
	case groups[dayGroup] != "":
		return c.days(day, time.Date(y, m, number(dayGroup), 0, 0, 0, 0, time.UTC))
	case groups[monthGroup] != "":
		return c.months(month, y, m)
	default:
		return c.months(year, y, time.January)
	}
}

func unknownPeriod(spec string) error {
	e := problem.Invalidf("%.40q is not a period", spec)
	joined := strings.NewReplacer(" ", "", "_", "", "-", "").Replace(strings.ToLower(spec))
	for name := range relatives {
		if joined == strings.ReplaceAll(name, "-", "") {
			return e.WithHint("did you mean %q?", name)
		}
	}
	return e.WithHint("write it as 2026, 2026-Q4, 2026-10, 2026-W43, 2026-10-25, yesterday, last-month " +
		"or 2026-10-01..2026-10-15")
}
