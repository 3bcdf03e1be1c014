package runs

import (
	"time"

	"meterhost/engine/alarm"
	"meterhost/engine/api"
	"meterhost/engine/schedule"
	"meterhost/store/problem"
)

// record is what polls and jobs share: when each is next due, and how it has gone. It
// outlasts a reload.
type record struct {
	kind      alarm.Kind
	timetable schedule.Timetable
	// status lacks the next time, which is the timetable's.
	status api.RunStatus
	loss   loss
}

// loss is the latest run that was due and left no reading.
type loss struct {
	err error
	// at is in elapsed time.
	at time.Duration
	// runs counts those that had begun by then.
	runs int64
}

func newRecord(kind alarm.Kind) record {
	return record{kind: kind, status: api.RunStatus{State: api.Waiting}}
}

func (rec *record) subject() alarm.Subject { return rec.kind.Named(rec.status.Name) }

func (rec *record) follow(name string, cron schedule.Cron, zone *time.Location, now time.Time) {
	rec.status.Name = name
	rec.status.Cron = cron.String()
	rec.timetable.Follow(cron, zone, now)
}

// stopwatch times one run.
type stopwatch struct {
	started time.Time
	// from is in elapsed time.
	from time.Duration
}

func (r *Runner) startStopwatch() stopwatch {
	return stopwatch{started: r.Clock.Now(), from: r.Clock.Elapsed()}
}

// finish counts a run, and returns how long it took.
func (r *Runner) finish(rec *record, watch stopwatch, state api.State, err error) time.Duration {
	took := r.Clock.Elapsed() - watch.from
	rec.status.Runs++
	rec.status.Last = watch.started
	rec.status.Seconds = took.Seconds()
	rec.status.State = state
	rec.status.Error = problem.From(err)
	if state != api.OK {
		rec.status.Failures++
	}
	return took
}

// lose reports that a due run has left no reading.
func (r *Runner) lose(rec *record, err error) {
	rec.loss = loss{err: err, at: r.Clock.Elapsed(), runs: rec.status.Runs}
	if rec.status.Running {
		rec.loss.runs++
	}
	r.Alarms.Report(rec.subject(), err)
	r.Alarms.Set(rec.subject(), err)
}

// recentLoss returns a loss until a later run has ended, and for long enough that a
// monitor sees it, and that losses which keep coming make one alarm.
func (rec *record) recentLoss(elapsed, interval time.Duration) error {
	linger := time.Minute // outlasts the pause between two tries of a silent meter
	if rec.status.Error == nil && interval < linger/10 {
		linger = 10 * interval
	}
	ranSince := rec.status.Runs > rec.loss.runs
	if ranSince && elapsed >= rec.loss.at+linger {
		return nil
	}
	return rec.loss.err
}

func missedError(count int64) error {
	return problem.New(problem.Failed, "runs were missed, %d in all", count).
		WithHint("the clock was set forward, or the machine was asleep or overloaded")
}
