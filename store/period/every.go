package period

import (
	"iter"
	"strconv"
	"strings"
	"time"

	"meterhost/store/problem"
)

// Every is a length of interval. At most one field is set, and the zero value cuts nothing.
type Every struct {
	seconds int64 // for a part of a day
	unit    unit  // for a day or more
}

var everyNames = map[string]Every{
	"minute":  {seconds: 60},
	"hour":    {seconds: 3600},
	"day":     {unit: day},
	"week":    {unit: week},
	"1w":      {unit: week},
	"month":   {unit: month},
	"1mo":     {unit: month},
	"quarter": {unit: quarter},
	"year":    {unit: year},
}

// ParseEvery reads a length of interval: minute, hour, day, week, month, quarter,
// year, or whole minutes that divide a day, such as 15m or 6h.
func ParseEvery(text string) (Every, error) {
	if e, ok := everyNames[strings.ToLower(text)]; ok {
		return e, nil
	}
	if d, err := ParseDuration(text); err == nil {
		switch {
		case d == wholeDay:
			return Every{unit: day}, nil
		case d == 7*wholeDay:
			return Every{unit: week}, nil
		case d > 0 && d%time.Minute == 0 && wholeDay%d == 0:
			return Every{seconds: int64(d / time.Second)}, nil
		}
	}
	return Every{}, problem.Invalidf("%.40q is not a length of interval", text).
		WithHint("use hour, day, week, month, or whole minutes that divide a day, such as 15m or 6h")
}

// ParseDuration reads a length of time that is not negative, such as 90s, 5m,
// 1h30m or 3d. A day has 24 hours here.
func ParseDuration(text string) (time.Duration, error) {
	if count, ok := strings.CutSuffix(text, "d"); ok {
		if days, err := strconv.ParseUint(count, 10, 16); err == nil {
			return time.Duration(days) * wholeDay, nil
		}
	}
	d, err := time.ParseDuration(text)
	if err != nil || d < 0 {
		return 0, problem.Invalidf("%.40q is not a length of time", text).WithHint("write it as 90s, 5m, 2h or 3d")
	}
	return d, nil
}

// Duration returns the length of an interval shorter than a day, and otherwise 0.
func (e Every) Duration() time.Duration { return time.Duration(e.seconds) * time.Second }

// Cut yields the start and end of each interval of p. Intervals are aligned to
// the clock and calendar of p.Start's zone, so the first and last may be short.
func (e Every) Cut(p Period, startDay int) iter.Seq2[time.Time, time.Time] {
	return func(yield func(start, end time.Time) bool) {
		for start := p.Start; start.Before(p.End); {
			end := p.End
			if e != (Every{}) {
				if next := e.next(start, startDay); next.Before(end) {
					end = next
				}
			}
			if !yield(start, end) {
				return
			}
			start = end
		}
	}
}

// next returns the first boundary after t.
func (e Every) next(t time.Time, startDay int) time.Time {
	zone := t.Location()
	if e.unit != 0 {
		return calendar{zone, startDay}.containing(e.unit, t).End
	}
	offset := offsetAt(t, zone)
	wall := e.multipleAbove(t.Unix() + offset)
	next := time.Unix(wall-offset, 0).In(zone)
	newOffset := offsetAt(next, zone)
	if newOffset == offset {
		return next
	}
	// The clocks change within the interval. If they skip its end, it ends with the change.
	change, _ := next.ZoneBounds()
	if offset-newOffset >= e.seconds { // whole intervals repeat
		wall = e.multipleAbove(change.Unix() + newOffset - 1)
	}
	return time.Unix(max(wall-newOffset, change.Unix()), 0).In(zone)
}

// multipleAbove returns the first multiple of the length that is greater than wall.
func (e Every) multipleAbove(wall int64) int64 {
	past := (wall%e.seconds + e.seconds) % e.seconds // not negative, also before 1970
	return wall - past + e.seconds
}
