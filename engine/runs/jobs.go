package runs

import (
	"log/slog"
	"slices"
	"time"

	"meterhost/engine/alarm"
	"meterhost/engine/api"
	"meterhost/engine/clock/trust"
	"meterhost/engine/definition"
	"meterhost/store/problem"
)

// lateness is how late a job without catchUp may still start.
const lateness = 5 * time.Minute

// job is a job's record, and what it still owes.
type job struct {
	record
	declared *definition.Job
	// pending is set from when a run falls due until it has ended.
	pending bool
	// pollsAhead has the ends of the polls that its latest run comes after.
	pollsAhead []<-chan struct{}
	// records says that it has recorded readings, so a run that it misses loses some.
	records bool
	// progress counts for a job with catchUp.
	progress progress
	// failures counts those in a row, and retryAt is the elapsed time at which to catch up again.
	failures int
	retryAt  time.Duration
}

// JobRun is a run of a job that is due.
type JobRun struct {
	job *job
	due time.Time
	// polls has the ends of the polls that were under way when it fell due, and alarms the
	// place of the alarms that were waiting then. It comes after both.
	polls  []<-chan struct{}
	alarms alarm.Place
}

func (r *Runner) adoptJobs(saved SavedProgress, now time.Time) {
	earlier := map[string]*job{}
	for _, j := range r.jobs {
		earlier[j.declared.Name] = j
	}
	r.jobs = nil
	for _, declared := range r.site.Jobs {
		j := earlier[declared.Name]
		if j == nil {
			j = &job{record: newRecord(alarm.Job)}
		}
		j.adoptProgress(declared, saved[declared.Name], r.site.Zone, now)
		j.declared = declared
		j.retryAt = 0
		j.follow(declared.Name, declared.Cron, r.site.Zone, now)
		r.jobs = append(r.jobs, j)
	}
	r.queue = slices.DeleteFunc(r.queue, func(run *JobRun) bool { return !slices.Contains(r.jobs, run.job) })
}

func (j *job) followClock(change trust.Change) {
	switch {
	case change.Regained:
		j.timetable.Resume(change.Now)
	case change.SetBack() && (j.declared.Cron.Steady() || change.Step < -24*time.Hour):
		j.timetable.Restart(change.Now)
	case change.SetBack():
		// A job with an hour does not run twice because the clock went back a little.
		j.timetable.RestartUnrepeated(change.Now)
	case change.Step > 0:
		j.timetable.SkipDone(change.Now)
	}
}

// QueueJobs queues a run for a chosen time, of the job of a name or, with none, of each.
func (r *Runner) QueueJobs(only string, due time.Time) {
	for _, j := range r.jobs {
		if only == "" || only == j.declared.Name {
			r.enqueue(j, due)
		}
	}
}

func (r *Runner) queueDueJobs(now time.Time) {
	for _, j := range r.jobs {
		first, count := j.timetable.Take(now)
		switch {
		case j.declared.CatchUp:
			r.catchUp(j, now)
		case count == 1 && now.Sub(first) <= lateness:
			r.enqueueUnlessPending(j, first)
		case count > 0:
			r.queueAfterGap(j, count, now)
		}
	}
}

// queueAfterGap makes, of the runs that a suspend or a step has passed over, the last,
// if that is recent.
func (r *Runner) queueAfterGap(j *job, passed int64, now time.Time) {
	var last time.Time
	for due := j.timetable.After(now.Add(-lateness)); !due.After(now); due = j.timetable.After(due) {
		last = due
	}
	if last.IsZero() {
		r.missJob(j, passed)
		return
	}
	r.missJob(j, passed-1)
	r.enqueueUnlessPending(j, last)
}

func (r *Runner) enqueueUnlessPending(j *job, due time.Time) {
	if !j.pending {
		r.enqueue(j, due)
		return
	}
	j.status.Skipped++
	if !r.storesReadings(j) {
		r.Log.Warn("job skipped, as its last run has not ended", "site", r.site.Name, "job", j.declared.Name)
		return
	}
	r.lose(&j.record, problem.New(problem.Limit, "a run was skipped, as the one before had not ended").
		WithHint("run it less often, or make the site's jobs and hooks quicker"))
}

func (r *Runner) missJob(j *job, count int64) {
	if count == 0 {
		return
	}
	j.status.Missed += count
	if r.storesReadings(j) {
		r.lose(&j.record, missedError(count))
		return
	}
	r.Log.Warn("runs missed", "site", r.site.Name, "job", j.declared.Name, "count", count)
}

// storesReadings reports whether a job does. One that has yet to run is taken to, if its
// site has had readings and has no poll to give them.
func (r *Runner) storesReadings(j *job) bool {
	return j.records || j.status.Runs == 0 && len(r.polls) == 0 && r.Keeper.HasStamped(r.site.Name)
}

func (r *Runner) enqueue(j *job, due time.Time) {
	run := &JobRun{job: j, due: due, polls: r.PollsUnderWay(), alarms: r.Alarms.End()}
	j.pollsAhead = run.polls
	j.timetable.Ran(due)
	j.pending = true
	r.queue = append(r.queue, run)
}

// QueuedJobs counts the runs that are due and have not begun.
func (r *Runner) QueuedJobs() int { return len(r.queue) }

// TakeJob returns the next run for Perform, or nil if there is none or an alarm comes first.
func (r *Runner) TakeJob() *JobRun {
	if len(r.queue) == 0 || !r.Alarms.Reached(r.queue[0].alarms) {
		return nil
	}
	run := r.queue[0]
	r.queue = r.queue[1:]
	return run
}

// Perform has call run a job in the script, and notes how that went. It takes the lock,
// but not while it waits or calls.
func (r *Runner) Perform(run *JobRun, call func(run api.JobRun, limit time.Duration) error) {
	for _, pollEnded := range run.polls {
		<-pollEnded
	}
	// A bill must not see readings that are about to be excluded.
	_ = r.Keeper.Record() // it reports its failure

	r.Lock.Lock()
	run.job.status.Running = true
	declared := run.job.declared
	r.Lock.Unlock()
	watch := r.startStopwatch()
	err := call(api.JobRun{Name: declared.Name, Due: run.due}, declared.Timeout)
	r.finishJob(run, watch, err)
	if err == nil && declared.CatchUp {
		r.SaveProgress()
	}
}

// finishJob takes the lock.
func (r *Runner) finishJob(run *JobRun, watch stopwatch, err error) {
	r.Lock.Lock()
	defer r.Lock.Unlock()
	sight := r.followClock()
	j := run.job
	j.status.Running = false
	j.pending = false
	state := api.OK
	if err != nil {
		state = api.Failing
	}
	took := r.finish(&j.record, watch, state, err)
	r.Alarms.Set(j.subject(), j.trouble(r.Clock.Elapsed()))
	if err != nil {
		j.retryAt = r.Clock.Elapsed() + retryDelay(j.failures)
		j.failures++
		r.Alarms.Report(j.subject(), err)
		return
	}

	level := slog.LevelDebug
	if !r.Work.OnSchedule() {
		level = slog.LevelInfo // somebody has asked for this run
	}
	r.Log.Log(r.Work.UntilAbort(), level, "job done",
		"site", r.site.Name, "job", j.declared.Name, "due", run.due, "took", took)
	j.failures = 0
	if j.declared.CatchUp && r.Work.OnSchedule() && sight.Trusted {
		j.progress = progress{until: run.due, unsaved: true}
		r.catchUp(j, r.Clock.Now())
	}
}

// retryDelay is 10, 20, 40 seconds and so on, up to an hour.
func retryDelay(earlierFailures int) time.Duration {
	return min(10*time.Second<<min(earlierFailures, 10), time.Hour)
}
