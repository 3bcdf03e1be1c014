package host

import (
	"time"

	"meterhost/engine/api"
	"meterhost/engine/schedule"
	"meterhost/store/problem"
)

// runs is what polls and jobs share: when each is next due, and how it has gone.
// It outlasts a reload. The host's mutex guards it.
type runs struct {
	api.RunStatus
	cron schedule.Cron
	zone *time.Location
	// latest is the latest time for which it has run, or at which it was first declared.
	latest time.Time
	// loss is the latest run that was due and left no reading.
	loss loss
}

// follow takes on a cron line. An unchanged one keeps its next time, so a reload
// misses nothing.
func (r *runs) follow(name string, cron schedule.Cron, zone *time.Location, now time.Time) {
	if r.State == "" {
		r.State = api.Waiting
		r.latest = now
	}
	if r.Cron != cron.String() || r.zone.String() != zone.String() {
		r.Next = cron.Next(now, zone)
	}
	r.Name, r.Cron, r.cron, r.zone = name, cron.String(), cron, zone
}

// take moves on from a time that is due. It returns that time if it was the only
// one, and how many were due.
func (r *runs) take(now time.Time) (due time.Time, count int64) {
	if now.Before(r.Next) {
		return due, 0
	}
	due = r.Next
	if r.Next = r.cron.Next(due, r.zone); now.Before(r.Next) {
		return due, 1
	}
	r.Next = r.cron.Next(now, r.zone)
	return due, r.cron.Count(due, now, r.zone)
}

// ran notes a run for a time.
func (r *runs) ran(t time.Time) {
	if t.After(r.latest) {
		r.latest = t
	}
}

// restart makes the first time after t the next.
func (r *runs) restart(t time.Time) { r.Next = r.cron.Next(t, r.zone) }

// resume follows the end of a wrong clock. That may have come a moment before it was seen,
// so a time that has only just passed is still due.
func (r *runs) resume(now time.Time) {
	r.restart(now.Add(-time.Second))
	r.skipDone(now)
}

// skipDone follows a step forward. If the clock had been set back before, the times up
// to the latest run are neither missed nor due again.
func (r *runs) skipDone(now time.Time) {
	if !r.latest.After(now) && !r.Next.After(r.latest) {
		r.restart(r.latest)
	}
}

func (r *runs) finish(started time.Time, took time.Duration, state api.State, err error) {
	r.Runs++
	r.Last, r.Seconds, r.State, r.Error = started, took.Seconds(), state, problem.From(err)
	if state != api.OK {
		r.Failures++
	}
}
