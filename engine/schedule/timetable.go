package schedule

import "time"

// Timetable says when one poll or job is next due. It outlasts changes of its cron line
// and of the clock. The zero value is ready for Follow.
type Timetable struct {
	cron Cron
	zone *time.Location
	next time.Time
	// latest is the latest time for which it has run, or at which it was first declared.
	latest time.Time
}

// Follow takes on a cron line. An unchanged one keeps its next time, so a reload misses nothing.
func (t *Timetable) Follow(cron Cron, zone *time.Location, now time.Time) {
	first := t.zone == nil
	if first {
		t.latest = now
	}
	changed := first || t.cron.String() != cron.String() || t.zone.String() != zone.String()
	t.cron = cron
	t.zone = zone
	if changed {
		t.Restart(now)
	}
}

// Next returns when it is next due.
func (t *Timetable) Next() time.Time { return t.next }

// After returns the first time of its cron line after another.
func (t *Timetable) After(at time.Time) time.Time { return t.cron.Next(at, t.zone) }

// CountAfter counts the times of its cron line after one time, up to and including another.
func (t *Timetable) CountAfter(at, until time.Time) int64 {
	return t.cron.Count(t.After(at), until, t.zone)
}

// Take moves on past now. It returns the first time that was due, and how many were.
func (t *Timetable) Take(now time.Time) (first time.Time, count int64) {
	if now.Before(t.next) {
		return time.Time{}, 0
	}
	first = t.next
	t.next = t.After(first)
	if now.Before(t.next) {
		return first, 1
	}
	t.next = t.After(now)
	return first, t.cron.Count(first, now, t.zone)
}

// Ran notes a run for a time.
func (t *Timetable) Ran(at time.Time) {
	if at.After(t.latest) {
		t.latest = at
	}
}

// Restart makes the first time after another the next.
func (t *Timetable) Restart(after time.Time) { t.next = t.After(after) }

// RestartUnrepeated is Restart after a step back, with no time run a second time.
func (t *Timetable) RestartUnrepeated(now time.Time) {
	if t.latest.After(now) {
		t.Restart(t.latest)
		return
	}
	t.Restart(now) // nor is one left out because a clock that was ahead has passed it over
}

// Resume follows the end of a wrong clock. That may have come a moment before it was seen,
// so a time that has only just passed is still due.
func (t *Timetable) Resume(now time.Time) {
	t.Restart(now.Add(-time.Second))
	t.SkipDone(now)
}

// SkipDone follows a step forward. If the clock had been set back before, the times up
// to the latest run are neither missed nor due again.
func (t *Timetable) SkipDone(now time.Time) {
	if !t.latest.After(now) && !t.next.After(t.latest) {
		t.Restart(t.latest)
	}
}

// SkipBacklog makes one run due now, in the place of any that are overdue.
func (t *Timetable) SkipBacklog(now time.Time) {
	if t.next.Before(now) {
		t.next = now
	}
}
