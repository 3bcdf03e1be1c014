package host

import (
	"cmp"
	"context"
	"time"

	"meterhost/engine/api"
	"meterhost/store/problem"
)

// task is a run of a job, or else an alarm for the script's hooks.
type task struct {
	job *jobState
	due time.Time
	// after has the polls that were under way when the job fell due.
	after []<-chan struct{}
	alarm api.Alarm
}

// kick starts the site's worker if there is something for it. It needs the mutex.
func (s *site) kick() {
	if !s.working && s.next(false) != nil {
		s.working = true
		s.host.work.Go(s.work)
	}
}

func (s *site) work() {
	h := s.host
	for {
		h.mu.Lock()
		step := s.next(true)
		s.working = step != nil
		h.mu.Unlock()
		if step == nil {
			return
		}
		step()
	}
}

// next returns the worker's next step, which runs without the mutex. With take,
// the step is no longer pending.
func (s *site) next(take bool) func() {
	h := s.host
	if s.script != nil && s.script.Err() != nil {
		s.crashed(s.script.Err())
		h.report(s, "script", s.path, s.crash)
	}
	s.refillQueue()
	retry, stopping := h.Clock.Elapsed() >= s.retryAt, h.stopping.Err() != nil
	switch {
	case s.removed || stopping && (s.script == nil || !h.hosting || h.ctx.Err() != nil):
	case stopping && len(s.queue) == 0:
	case stopping: // what was due before the signal is work in hand
		return s.dequeue(take)
	case s.reload || retry && s.loadErr != nil && (s.def == nil || passing(s.loadErr)):
		s.reload, s.loading = s.reload && !take, take
		return s.loadFiles
	case s.script == nil && s.needsScript() && retry:
		return s.restart
	case s.script != nil && len(s.queue) > 0:
		return s.dequeue(take)
	}
	return nil
}

func (s *site) dequeue(take bool) func() {
	t := s.queue[0]
	if take {
		s.queue = s.queue[1:]
	}
	return func() { s.perform(t) }
}

// passing reports whether an error lies outside the script, so that loading the
// same files again may work.
func passing(err error) bool {
	switch problem.CodeOf(err) {
	case problem.Invalid, problem.Script, problem.Limit, problem.Forbidden:
		return false
	}
	return true
}

// backOff delays the next load by 1, 2, 4 seconds and so on, up to a minute.
func (s *site) backOff() {
	s.retryAt = s.host.Clock.Elapsed() + min(time.Second<<min(s.failures, 6), time.Minute)
	s.failures++
}

func (s *site) crashed(err error) {
	s.host.work.Go(s.script.Close)
	s.script, s.crash = nil, err
	s.backOff()
}

func (s *site) loadFiles() {
	h := s.host
	err := s.load("")
	h.mu.Lock()
	defer h.mu.Unlock()
	news := s.loadErr == nil
	if s.loadErr, s.loading = err, false; err == nil {
		s.failures = 0
		if h.hosting {
			s.logLoaded()
		}
		return
	}
	if s.backOff(); s.def != nil {
		e := problem.From(err)
		s.loadErr = &problem.Error{Code: e.Code, Message: "the earlier version keeps running: " + e.Message, Hint: e.Hint}
		if news {
			s.alarm("script", s.path, s.loadErr)
		}
	}
	if h.hosting {
		h.report(s, "script", s.path, s.loadErr)
	}
}

func (s *site) logLoaded() {
	s.host.Log.Info("site loaded", "site", s.def.Name, "path", s.path, "meters", len(s.def.devices), "polls", len(s.def.polls), "jobs", len(s.def.jobs))
}

func (s *site) restart() {
	h := s.host
	err := s.load(s.code)
	h.mu.Lock()
	defer h.mu.Unlock()
	if s.restarts++; err != nil {
		s.crash = err
		s.backOff()
		h.report(s, "script", s.path, err)
		return
	}
	h.Log.Info("script restarted", "site", s.def.Name)
}

func (s *site) perform(t task) {
	h := s.host
	if t.job != nil {
		s.runJob(t)
		return
	}
	err := s.call(h.JobTimeout, "the hook", func(ctx context.Context, script Script) error {
		_, err := api.Notify.Call(ctx, script, t.alarm)
		return err
	})
	if err != nil {
		h.mu.Lock()
		defer h.mu.Unlock()
		h.report(s, "script", "onError", err) // and raises no alarm, or it would never end
	}
}

// call runs something in the script's process under a time limit. Only the worker
// calls it, and without the mutex.
func (s *site) call(limit time.Duration, what string, run func(context.Context, Script) error) error {
	h := s.host
	h.mu.Lock()
	script := s.script
	h.mu.Unlock()
	ctx, cancel := h.limited(limit, what)
	defer cancel()
	err := explain(ctx, run(ctx, script))
	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case script.Err() != nil && s.script == script:
		s.crashed(cmp.Or(err, script.Err()))
	case h.Clock.Elapsed() > s.retryAt+5*time.Minute: // the process has proved itself
		s.failures = 0
	}
	return err
}
