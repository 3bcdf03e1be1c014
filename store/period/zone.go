package period

import (
	"time"
	_ "time/tzdata" // small systems and Windows have no zone database

	"meterhost/store/problem"
)

// wholeDay is the length of a day on which the clocks do not change.
const wholeDay = 24 * time.Hour

// Zone loads a time zone by its IANA name. The empty name is the machine's zone.
func Zone(name string) (*time.Location, error) {
	if name == "" {
		return time.Local, nil
	}
	zone, err := time.LoadLocation(name)
	if err != nil {
		return nil, problem.Invalidf("unknown time zone %.60q", name).
			WithHint("use an IANA name such as Europe/Berlin, America/New_York or UTC")
	}
	return zone, nil
}

// Instants returns the moments at which the clocks of zone show the date and
// time that wall has in UTC, earliest first. There are two in the hour that
// repeats, and none in the hour that is skipped.
func Instants(wall time.Time, zone *time.Location) []time.Time {
	var found []time.Time
	// Try the offsets that the zone has around that day, and keep those that hold at the result.
	for _, shift := range [...]time.Duration{-wholeDay, 0, wholeDay} {
		offset := offsetAt(wall.Add(shift), zone)
		t := wall.Add(-time.Duration(offset) * time.Second).In(zone)
		isNew := len(found) == 0 || t.After(found[len(found)-1])
		if isNew && offsetAt(t, zone) == offset {
			found = append(found, t)
		}
	}
	return found
}

// offsetAt returns seconds east of UTC.
func offsetAt(t time.Time, zone *time.Location) int64 {
	_, offset := t.In(zone).Zone()
	return int64(offset)
}

// dayStart returns the first moment of a date, which need not be midnight. The
// date is normalised as by time.Date.
func dayStart(year int, month time.Month, day int, zone *time.Location) time.Time {
	wall := time.Date(year, month, day, 0, 0, 0, 0, time.UTC)
	if found := Instants(wall, zone); len(found) > 0 {
		return found[0]
	}
	// The clocks skip midnight, so the day starts when they change.
	before := offsetAt(wall.Add(-wholeDay), zone)
	change, _ := wall.Add(-time.Duration(before) * time.Second).In(zone).ZoneBounds()
	return change
}

// monthStart returns the first moment of a month that begins on startDay, or on
// its last day if it has no such day.
func monthStart(year int, month time.Month, startDay int, zone *time.Location) time.Time {
	last := time.Date(year, month+1, 0, 0, 0, 0, 0, time.UTC).Day()
	return dayStart(year, month, min(max(startDay, 1), last), zone)
}
