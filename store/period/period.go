package period

import (
	"fmt"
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

// unit is a length that only the calendar knows.
type unit int

const (
	day unit = iota + 1
	week
	month
	quarter
	year
)

type relative struct {
	unit unit
	back bool
}

var relatives = map[string]relative{
	"today": {day, false}, "yesterday": {day, true},
	"this-week": {week, false}, "last-week": {week, true},
	"this-month": {month, false}, "last-month": {month, true},
	"this-quarter": {quarter, false}, "last-quarter": {quarter, true},
	"this-year": {year, false}, "last-year": {year, true},
}

var absolute = regexp.MustCompile(`^(\d{4})(?:-q(\d)|-w(\d\d)|-(\d\d)(?:-(\d\d))?)?$`)

// Parse reads a period: 2026, 2026-Q4, 2026-10, 2026-W43, 2026-10-25, today,
// yesterday, this- or last- with week, month, quarter or year (as seen from at),
// or A..B, which runs from the start of A to the start of B, each a time or a
// period. Months, quarters and years begin on startDay, where 0 means 1, and
// are named after the month they begin in.
func Parse(spec string, at time.Time, zone *time.Location, startDay int) (Period, error) {
	if err := CheckStartDay(startDay); err != nil {
		return Period{}, err
	}
	c := calendar{zone, startDay}
	from, to, isRange := strings.Cut(spec, "..")
	if !isRange {
		return c.named(spec, at)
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
		return Period{}, problem.Invalidf("the range from %s to %s is empty", start.Format(time.RFC3339), end.Format(time.RFC3339)).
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

type calendar struct {
	zone     *time.Location
	startDay int
}

func (c calendar) named(spec string, at time.Time) (Period, error) {
	name := strings.ToLower(strings.TrimSpace(spec))
	if r, ok := relatives[name]; ok {
		p := c.containing(r.unit, at)
		if r.back {
			p = c.containing(r.unit, p.Start.Add(-time.Nanosecond))
		}
		return p, nil
	}
	m := absolute.FindStringSubmatch(name)
	if m == nil {
		return Period{}, unknownPeriod(spec)
	}
	number := func(i int) int {
		n, _ := strconv.Atoi(m[i]) // digits, or empty for 0
		return n
	}
	y := number(1)
	var p Period
	switch {
	case m[2] != "":
		p = c.months(quarter, y, time.Month(3*number(2)-2))
	case m[3] != "":
		p = c.days(week, time.Date(y, time.January, 4+7*(number(3)-1), 0, 0, 0, 0, time.UTC))
	case m[5] != "":
		p = c.days(day, time.Date(y, time.Month(number(4)), number(5), 0, 0, 0, 0, time.UTC))
	case m[4] != "":
		p = c.months(month, y, time.Month(number(4)))
	default:
		p = c.months(year, y, time.January)
	}
	if !strings.EqualFold(p.Label, name) || !p.End.After(p.Start) {
		return Period{}, problem.Invalidf("the calendar has no %s", spec).WithHint("write the year first, as in 2026-10-25")
	}
	return p, nil
}

func unknownPeriod(spec string) error {
	e := problem.Invalidf("%.40q is not a period", spec)
	for name := range relatives {
		if strings.NewReplacer(" ", "", "_", "", "-", "").Replace(strings.ToLower(spec)) == strings.ReplaceAll(name, "-", "") {
			return e.WithHint("did you mean %q?", name)
		}
	}
	return e.WithHint("write it as 2026, 2026-Q4, 2026-10, 2026-W43, 2026-10-25, yesterday, last-month or 2026-10-01..2026-10-15")
}

// containing returns the day, week, month, quarter or year that t lies in.
func (c calendar) containing(u unit, t time.Time) Period {
	y, m, d := t.In(c.zone).Date()
	if u == day || u == week {
		date := time.Date(y, m, d, 0, 0, 0, 0, time.UTC)
		if p := c.days(u, date); t.Before(p.End) {
			return p
		}
		return c.days(u, date.AddDate(0, 0, 1)) // the clocks went back across midnight
	}
	if t.Before(monthStart(y, m, c.startDay, c.zone)) {
		m--
	} else if !t.Before(monthStart(y, m+1, c.startDay, c.zone)) {
		m++
	}
	return c.months(u, y, m)
}

// days returns the day or ISO week of a date.
func (c calendar) days(u unit, date time.Time) Period {
	label, length := date.Format(time.DateOnly), 1
	if u == week {
		y, w := date.ISOWeek()
		label, length = fmt.Sprintf("%04d-W%02d", y, w), 7
		date = date.AddDate(0, 0, -(int(date.Weekday())+6)%7)
	}
	y, m, d := date.Date()
	return Period{label, dayStart(y, m, d, c.zone), dayStart(y, m, d+length, c.zone)}
}

// months returns the month, quarter or year that holds a month.
func (c calendar) months(u unit, y int, m time.Month) Period {
	y, m, _ = time.Date(y, m, 1, 0, 0, 0, 0, time.UTC).Date()
	label, length := fmt.Sprintf("%04d-%02d", y, m), time.Month(1)
	switch u {
	case quarter:
		label, length = fmt.Sprintf("%04d-Q%d", y, (m+2)/3), 3
	case year:
		label, length = fmt.Sprintf("%04d", y), 12
	}
	m -= (m - 1) % length
	return Period{label, monthStart(y, m, c.startDay, c.zone), monthStart(y, m+length, c.startDay, c.zone)}
}
