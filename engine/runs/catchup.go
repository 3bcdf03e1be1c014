package runs

import (
	"encoding/json"
	"strings"
	"time"

	"meterhost/engine/alarm"
	"meterhost/engine/clock/trust"
	"meterhost/engine/definition"
	"meterhost/engine/schedule"
	"meterhost/store"
	"meterhost/store/problem"
)

// A job with catchUp makes every run, in order, however late. So the store remembers how
// far it has come.

const (
	progressSpace = "job"
	// reach is how far back catchUp goes. Further back, the clock was wrong.
	reach = 400 * 24 * time.Hour
)

// progress is how far a job has caught up.
type progress struct {
	// until is the time up to which every run has succeeded. It is zero for a new job.
	until time.Time
	// assumed says that this process has taken it from the clock, and not from a run.
	assumed bool
	// unsaved says that the store does not have it yet.
	unsaved bool
}

func (p *progress) moveTo(t time.Time) {
	p.until = t
	p.unsaved = true
}

// storedProgress is a job's progress in the store, with the cron line that it was made under.
type storedProgress struct {
	Time time.Time `json:"time"`
	Cron string    `json:"cron"`
}

// SavedProgress is what the store has of a site's jobs, by name.
type SavedProgress map[string]storedProgress

func progressKey(site, job string) string { return site + "\n" + job }

// LoadProgress reads how far a site's jobs have caught up. It drops the progress of jobs
// that no longer catch up, which would otherwise owe all the runs since.
func LoadProgress(db *store.Store, site *definition.Site) (SavedProgress, error) {
	saved := SavedProgress{}
	prefix := progressKey(site.Name, "")
	err := db.Each(progressSpace, prefix, func(key string, text []byte) error {
		name := strings.TrimPrefix(key, prefix)
		if j := site.Job(name); j != nil && !j.CatchUp {
			return db.Delete(progressSpace, key)
		}
		var stored storedProgress
		err := json.Unmarshal(text, &stored)
		saved[name] = stored
		return err
	})
	return saved, err
}

// adoptProgress is called while the job still has its earlier declaration, if any.
func (j *job) adoptProgress(next *definition.Job, before storedProgress, zone *time.Location, now time.Time) {
	if j.declared != nil && j.declared.CatchUp {
		before = j.stored()
	}
	j.progress.until = before.Time
	if before.Time.IsZero() || before.Cron == next.Cron.String() {
		return
	}
	// Another cron line owes nothing from before it was written, unless the old one did.
	oldCron, err := schedule.Parse(before.Cron)
	if err == nil && oldCron.Next(before.Time, zone).After(now) {
		j.progress.moveTo(now)
	}
}

func (j *job) stored() storedProgress {
	return storedProgress{Time: j.progress.until, Cron: j.declared.Cron.String()}
}

// moveProgress follows a step of the clock.
func (r *Runner) moveProgress(j *job, change trust.Change) {
	p := &j.progress
	if p.assumed && change.Step.Abs() > trust.Slack {
		p.moveTo(p.until.Add(change.Step))
		return
	}
	leap := change.Step > reach && !change.Regained // which no outage explains
	if leap && j.declared.CatchUp && !p.until.IsZero() {
		r.missJob(j, j.timetable.CountAfter(p.until, change.Now))
		p.moveTo(change.Now)
	}
}

// catchUp queues the earliest run that has not succeeded yet.
func (r *Runner) catchUp(j *job, now time.Time) {
	if j.pending || r.Work.Stopping() {
		return
	}
	r.bringWithinReach(j, now)
	due := j.timetable.After(j.progress.until)
	if !due.After(now) && r.Clock.Elapsed() >= j.retryAt {
		r.startFirstPolls()
		r.enqueue(j, due)
	}
}

// bringWithinReach gives a new job its progress, and moves one that cannot be right.
func (r *Runner) bringWithinReach(j *job, now time.Time) {
	p := &j.progress
	earliest := now.Add(-reach)
	switch {
	case p.until.IsZero():
		p.moveTo(now)
		p.assumed = true
	case p.until.After(now.Add(trust.Slack)):
		if !p.assumed {
			const text = "the job has run for %s, by a clock that was ahead"
			err := problem.New(problem.Failed, text, p.until.Format(time.RFC3339))
			r.Alarms.Report(alarm.Clock.Named(j.declared.Name), err.WithHint("it runs again when that time comes"))
		}
		p.moveTo(now)
	case p.until.Before(earliest):
		r.missJob(j, j.timetable.CountAfter(p.until, earliest))
		p.until = earliest
	}
}

// ProgressIsUrgent reports whether SaveProgress should not wait for the next upkeep: until
// a new job's progress is stored, a restart would forget the runs that it owes.
func (r *Runner) ProgressIsUrgent() bool {
	if r.storeErr != nil {
		return false
	}
	for _, j := range r.jobs {
		if j.progress.unsaved && j.progress.assumed {
			return true
		}
	}
	return false
}

// SaveProgress stores the progress that has moved. It takes the lock.
func (r *Runner) SaveProgress() {
	r.savingProgress.Lock()
	defer r.savingProgress.Unlock()
	site, moved := r.takeUnsaved()
	for j, stored := range moved {
		stored.progress.Time = stored.progress.Time.UTC()
		text, _ := json.Marshal(stored.progress) // it is plain data
		if err := r.Store.Put(progressSpace, progressKey(site, stored.job), text); err != nil {
			r.Lock.Lock()
			j.progress.unsaved = true
			r.Alarms.Report(alarm.TheStore, err)
			r.Lock.Unlock()
		}
	}
}

type namedProgress struct {
	job      string
	progress storedProgress
}

// takeUnsaved takes the lock.
func (r *Runner) takeUnsaved() (site string, moved map[*job]namedProgress) {
	r.Lock.Lock()
	defer r.Lock.Unlock()
	moved = map[*job]namedProgress{}
	for _, j := range r.jobs {
		if j.progress.unsaved {
			j.progress.unsaved = false
			moved[j] = namedProgress{j.declared.Name, j.stored()}
		}
	}
	return r.Alarms.Site, moved
}
