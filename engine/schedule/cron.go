// Package schedule says when a cron line is next due in a time zone, and keeps a timetable
// of that through reloads and steps of the clock. It reads no clock and runs nothing.
package schedule

import (
	"math"
	"time"
)

// Cron is a parsed cron line.
type Cron struct {
	text string
	// nextWall works on wall times, which it gets and gives as if they were UTC.
	nextWall func(time.Time) time.Time
	// steady schedules name no hour, so they follow real time through a change of
	// the clocks. The others run once for each wall time.
	steady bool
}

func (c Cron) String() string { return c.text }

// Steady reports whether the schedule names no hour.
func (c Cron) Steady() bool { return c.steady }

// Next returns the first time after t at which the line is due in a zone. A wall
// time that the clocks skip is due at the moment they skip it. One that comes
// twice is due the first time only, unless the schedule is steady.
func (c Cron) Next(t time.Time, zone *time.Location) time.Time {
	t = t.In(zone)
	// Each round searches one stretch of time in which the zone has one offset.
	within := t
	for {
		start, end := within.ZoneBounds()
		offset := offsetAt(within)
		if !c.steady {
			t = pastRepeatedTimes(t, start)
		}
		wall := c.nextWall(t.UTC().Add(offset))
		if wall.IsZero() {
			return t.AddDate(100, 0, 0) // only 29 February, before 2100, is this rare
		}
		due := wall.Add(-offset).In(zone)
		if end.IsZero() || due.Before(end) {
			return due
		}
		skipped := offsetAt(end) - offset
		if !c.steady && due.Before(end.Add(skipped)) {
			return end
		}
		within = end
		t = end.Add(-time.Nanosecond)
	}
}

// pastRepeatedTimes moves t to the last of the wall times that come a second time after a
// change of the clocks, if it lies before that.
func pastRepeatedTimes(t, change time.Time) time.Time {
	if change.IsZero() {
		return t
	}
	repeated := offsetAt(change.Add(-time.Second)) - offsetAt(change)
	if repeated > 0 && t.Before(change.Add(repeated)) {
		return change.Add(repeated - time.Nanosecond)
	}
	return t
}

func offsetAt(t time.Time) time.Duration {
	_, seconds := t.Zone()
	return time.Duration(seconds) * time.Second
}

// Count returns how many times the line is due from first, which is one of them,
// up to and including until. Beyond 10,000 it estimates.
func (c Cron) Count(first, until time.Time, zone *time.Location) int64 {
	const exact = 10_000
	var count int64
	for t := first; !t.After(until); t = c.Next(t, zone) {
		if count == exact {
			whole := float64(until.Unix() - first.Unix())
			counted := float64(t.Unix() - first.Unix())
			return 1 + int64(exact*whole/counted)
		}
		count++
	}
	return count
}

// Shortest returns the least time between two of the next hundred runs.
func (c Cron) Shortest(from time.Time) time.Duration {
	t := c.Next(from, time.UTC)
	shortest := time.Duration(math.MaxInt64)
	for range 100 {
		next := c.Next(t, time.UTC)
		shortest = min(shortest, next.Sub(t))
		t = next
	}
	return shortest
}
