package host

import (
	"context"
	"encoding/json"
	"slices"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/schedule"
	"meterhost/store/problem"
)

const (
	markSpace = "job"
	// lateness is how late a job without catchUp may still start.
	lateness = 5 * time.Minute
	// reach is how far back catchUp goes. Further back, the clock was wrong.
	reach = 400 * 24 * time.Hour
)

type jobState struct {
	runs
	*job
	// queued is set from when a run falls due until it has ended.
	queued bool
	// records says that it has recorded readings, so a run that it misses loses some.
	records bool
	// mark is, for catchUp, the time up to which every run has succeeded.
	mark time.Time
	// unproven says that this process has made the mark from the clock alone, and
	// unsaved that the store does not have it yet.
	unproven, unsaved bool
	// failures in a row, and the elapsed time at which to try again.
	failures int
	retryAt  time.Duration
}

// mark is a catch-up job's mark as it is stored, with the line that it was made under.
type mark struct {
	Time time.Time `json:"time"`
	Cron string    `json:"cron"`
}

func markKey(site, job string) string { return site + "\n" + job }

// loadMarks reads the marks of a site's catch-up jobs. It drops those of jobs
// that no longer catch up, which would otherwise owe all the runs since.
func (h *Host) loadMarks(def *definition) (map[string]mark, error) {
	marks := map[string]mark{}
	err := h.opened.Each(markSpace, markKey(def.Name, ""), func(key string, text []byte) error {
		name := key[len(def.Name)+1:]
		if j := def.job(name); j != nil && !j.CatchUp {
			return h.opened.Delete(markSpace, key)
		}
		var m mark
		err := json.Unmarshal(text, &m)
		marks[name] = m
		return err
	})
	return marks, err
}

func (s *site) scheduleJobs(marks map[string]mark) {
	states, now := map[string]*jobState{}, s.host.Clock.Now()
	for _, j := range s.def.jobs {
		state := s.jobs[j.Name]
		if state == nil {
			state = &jobState{}
		}
		old := marks[j.Name]
		if state.job != nil && state.CatchUp {
			old = mark{state.mark, state.job.cron.String()}
		}
		// Another cron line owes nothing from before it was written, unless the old one did.
		state.mark = old.Time
		if cron, err := schedule.Parse(old.Cron); err == nil && old.Cron != j.cron.String() && !old.Time.IsZero() && cron.Next(old.Time, s.def.zone).After(now) {
			state.mark, state.unsaved = now, true
		}
		state.job, state.retryAt, states[j.Name] = j, 0, state
		state.follow(j.Name, j.cron, s.def.zone, now)
	}
	s.jobs = states
	s.queue = slices.DeleteFunc(s.queue, func(t task) bool { return t.job != nil && states[t.job.job.Name] != t.job })
}

// queueJobs queues the jobs that are due. It needs the mutex.
func (s *site) queueJobs(now time.Time) {
	for _, j := range s.def.jobs {
		state := s.jobs[j.Name]
		due, count := state.take(now)
		switch {
		case j.CatchUp:
			s.catchUp(state, now)
			continue
		case count == 0:
			continue
		case count > 1 || now.Sub(due) > lateness:
			// Of the runs that a suspend or a step has passed over, a recent one is made.
			due = state.runs.cron.Next(now.Add(-lateness), state.zone)
			for next := due; !next.After(now); next = state.runs.cron.Next(next, state.zone) {
				due = next
			}
			if due.After(now) {
				s.missed(state, count)
				continue
			}
			s.missed(state, count-1)
		}
		if state.queued {
			s.skipped(state)
			continue
		}
		s.enqueue(state, due)
	}
}

// records reports whether a job stores readings. One that has yet to run is taken to, if
// its site has had readings and has no poll to give them.
func (s *site) records(j *jobState) bool {
	return j.records || j.Runs == 0 && len(s.polls) == 0 && s.host.history.hasStamped(s.def.Name)
}

func (s *site) skipped(j *jobState) {
	j.Skipped++
	if !s.records(j) {
		s.host.Log.Warn("job skipped, as its last run has not ended", "site", s.def.Name, "job", j.job.Name)
		return
	}
	s.lose(&j.runs, "job", problem.New(problem.Limit, "a run was skipped, as the one before had not ended").
		WithHint("run it less often, or make the site's jobs and hooks quicker"))
}

func (s *site) missed(j *jobState, count int64) {
	j.Missed += count
	switch {
	case count == 0:
	case s.records(j):
		s.lose(&j.runs, "job", missError(count))
	default:
		s.host.Log.Warn("runs missed", "site", s.def.Name, "job", j.job.Name, "count", count)
	}
}

// catchUp queues the earliest run that has not succeeded yet.
func (s *site) catchUp(j *jobState, now time.Time) {
	cron := j.runs.cron
	switch {
	case j.queued || s.host.stopping.Err() != nil:
		return
	case j.mark.IsZero():
		j.mark, j.unproven, j.unsaved = now, true, true
	case j.mark.After(now.Add(schedule.Slack)) && j.unproven:
		j.mark, j.unsaved = now, true
	case j.mark.After(now.Add(schedule.Slack)):
		s.host.report(s, "clock", j.job.Name, problem.New(problem.Failed, "the job has run for %s, by a clock that was ahead", j.mark.Format(time.RFC3339)).
			WithHint("it runs again when that time comes"))
		j.mark, j.unsaved = now, true
	case j.mark.Before(now.Add(-reach)):
		s.missed(j, cron.Count(cron.Next(j.mark, j.zone), now.Add(-reach), j.zone))
		j.mark = now.Add(-reach)
	}
	if due := cron.Next(j.mark, j.zone); !due.After(now) && s.host.Clock.Elapsed() >= j.retryAt {
		s.enqueue(j, due)
	}
}

func (s *site) enqueue(j *jobState, due time.Time) {
	t := task{job: j, due: due}
	j.ran(due)
	for _, p := range s.polls {
		for _, run := range p.underWay {
			t.after = append(t.after, run.done)
		}
	}
	j.queued, s.queue = true, append(s.queue, t)
}

func (s *site) runJob(t task) {
	h, j := s.host, t.job
	for _, done := range t.after {
		<-done
	}
	_ = h.recordClock() // a bill must not see readings that are about to be excluded; it reports its failure
	h.mu.Lock()
	j.Running = true
	spec, started, from := j.job, h.Clock.Now(), h.Clock.Elapsed()
	h.mu.Unlock()
	err := s.call(spec.timeout, "the job", func(ctx context.Context, script Script) error {
		_, err := api.RunJob.Call(ctx, script, api.JobRun{Name: spec.Name, Due: t.due})
		return err
	})
	s.finishJob(t, started, h.Clock.Elapsed()-from, err)
	if err == nil && spec.CatchUp {
		s.saveMarks()
	}
}

func (s *site) finishJob(t task, started time.Time, took time.Duration, err error) {
	h, j := s.host, t.job
	h.mu.Lock()
	defer h.mu.Unlock()
	j.Running, j.queued = false, false
	state := api.OK
	if err != nil {
		state = api.Failing
	}
	j.finish(started, took, state, err)
	s.setAlarm("job", j.job.Name, j.trouble(h.Clock.Elapsed()))
	if err != nil {
		j.retryAt = h.Clock.Elapsed() + min(10*time.Second<<min(j.failures, 10), time.Hour)
		j.failures++
		h.report(s, "job", j.job.Name, err)
		return
	}
	h.Log.Debug("job done", "site", s.def.Name, "job", j.job.Name, "due", t.due, "took", took)
	if j.failures = 0; j.CatchUp && h.hosting && h.trusted {
		j.mark, j.unproven, j.unsaved = t.due, false, true
		s.catchUp(j, h.Clock.Now())
	}
}

// saveMarks stores the marks that have moved. It takes the mutex.
func (s *site) saveMarks() {
	h := s.host
	h.marking.Lock()
	defer h.marking.Unlock()
	h.mu.Lock()
	name, jobs := s.name(), s.jobs
	h.mu.Unlock()
	for job, j := range jobs {
		h.mu.Lock()
		latest, unsaved := mark{j.mark.UTC(), j.job.cron.String()}, j.unsaved
		j.unsaved = false
		h.mu.Unlock()
		if !unsaved {
			continue
		}
		text, _ := json.Marshal(latest) // it is plain data
		if err := h.opened.Put(markSpace, markKey(name, job), text); err != nil {
			h.mu.Lock()
			j.unsaved = true
			h.report(s, "store", "", err)
			h.mu.Unlock()
		}
	}
}
