package period

import (
	"fmt"
	"time"
)

// unit is a length that only the calendar knows.
type unit int

const (
	day unit = iota + 1
	week
	month
	quarter
	year
)

// calendar is that of a site: its zone, and the day on which its months begin.
type calendar struct {
	zone     *time.Location
	startDay int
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
	label := date.Format(time.DateOnly)
	length := 1
	if u == week {
		y, w := date.ISOWeek()
		label = fmt.Sprintf("%04d-W%02d", y, w)
		length = 7
		sinceMonday := (int(date.Weekday()) + 6) % 7
		date = date.AddDate(0, 0, -sinceMonday)
	}
	y, m, d := date.Date()
	return Period{label, dayStart(y, m, d, c.zone), dayStart(y, m, d+length, c.zone)}
}

// months returns the month, quarter or year that holds a month.
func (c calendar) months(u unit, y int, m time.Month) Period {
	y, m, _ = time.Date(y, m, 1, 0, 0, 0, 0, time.UTC).Date() // m may be 0 or 13
	label := fmt.Sprintf("%04d-%02d", y, m)
	length := time.Month(1)
	switch u {
	case quarter:
		label = fmt.Sprintf("%04d-Q%d", y, (m+2)/3)
		length = 3
	case year:
		label = fmt.Sprintf("%04d", y)
		length = 12
	}
	first := m - (m-1)%length
	return Period{label, monthStart(y, first, c.startDay, c.zone), monthStart(y, first+length, c.startDay, c.zone)}
}
