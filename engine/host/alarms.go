package host

import (
	"cmp"
	"maps"
	"slices"

	"meterhost/engine/api"
	"meterhost/store/problem"
)

// maxQueue is how many tasks a site's queue takes before alarms wait outside it.
const maxQueue = 1000

// subject is what an alarm is about.
type subject struct{ kind, name string }

// alarms is what a site's hooks have been told, or are still owed. The host's mutex
// guards it.
type alarms struct {
	// raised has the troubles that have begun and not ended.
	raised map[subject]api.Alarm
	// overflow has the latest alarm of each subject that found the queue full. So it
	// is no larger than the site, and the hooks end up knowing the true state.
	overflow map[subject]api.Alarm
	// dropped counts the alarms that a later one has replaced there.
	dropped int64
}

// setAlarm tells the hooks if a trouble has begun or, with a nil error, has ended. It
// reports whether that is news. It needs the mutex.
func (s *site) setAlarm(kind, name string, err error) bool {
	about := subject{kind, name}
	_, raised := s.alarms.raised[about]
	if raised == (err != nil) {
		return false
	}
	delete(s.alarms.raised, about)
	if err != nil {
		s.alarms.raised[about] = s.newAlarm(kind, name, err)
	}
	s.alarm(kind, name, err)
	return true
}

func (s *site) newAlarm(kind, name string, err error) api.Alarm {
	return api.Alarm{Kind: kind, Name: name, Time: s.host.Clock.Now(), Error: problem.From(err)}
}

// alarm queues a call of the script's hooks. A nil error is a recovery. It needs
// the mutex.
func (s *site) alarm(kind, name string, err error) {
	if s.hooks {
		s.queueAlarm(s.newAlarm(kind, name, err))
		s.kick()
	}
}

func (s *site) queueAlarm(a api.Alarm) {
	if len(s.queue) < maxQueue && len(s.alarms.overflow) == 0 {
		s.queue = append(s.queue, task{alarm: a})
		return
	}
	about := subject{a.Kind, a.Name}
	if _, waiting := s.alarms.overflow[about]; waiting {
		s.alarms.dropped++
		s.host.report(s, "script", "onError", s.backlogError())
	}
	s.alarms.overflow[about] = a
}

// refillQueue moves the oldest alarms from the overflow, once there is room for many.
func (s *site) refillQueue() {
	if len(s.alarms.overflow) == 0 || len(s.queue) > maxQueue/2 {
		return
	}
	waiting := oldestFirst(s.alarms.overflow)
	for _, a := range waiting[:min(len(waiting), maxQueue-len(s.queue))] {
		s.queue = append(s.queue, task{alarm: a})
		delete(s.alarms.overflow, subject{a.Kind, a.Name})
	}
}

func oldestFirst(alarms map[subject]api.Alarm) []api.Alarm {
	return slices.SortedFunc(maps.Values(alarms), func(a, b api.Alarm) int {
		return cmp.Or(a.Time.Compare(b.Time), cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Name, b.Name))
	})
}

// backlogError is nil unless the hooks have fallen behind by more than the queue.
func (s *site) backlogError() error {
	if len(s.alarms.overflow) == 0 {
		return nil
	}
	waiting := len(s.queue) + len(s.alarms.overflow)
	const text = "%d alarms wait for the hooks, and %d have been dropped for later ones about the same thing"
	return problem.New(problem.Limit, text, waiting, s.alarms.dropped).
		WithHint("make onError and onRecover quicker, or mend what keeps failing")
}

// adoptHooks follows a reload. It forgets the alarms of meters and jobs that are gone,
// and tells a script that has just gained hooks what is failing. It needs the mutex.
func (s *site) adoptHooks(hooks bool) {
	maps.DeleteFunc(s.alarms.raised, func(about subject, _ api.Alarm) bool {
		return about.kind == "meter" && s.meters[about.name] == nil || about.kind == "job" && s.jobs[about.name] == nil
	})
	switch {
	case !hooks:
		s.queue = slices.DeleteFunc(s.queue, func(t task) bool { return t.job == nil })
		clear(s.alarms.overflow)
	case !s.hooks:
		for _, a := range oldestFirst(s.alarms.raised) {
			s.queueAlarm(a)
		}
	}
	s.hooks = hooks
}

// logUndelivered counts the alarms that a site which has ended still owes its hooks.
// It takes the mutex.
func (s *site) logUndelivered() {
	s.host.mu.Lock()
	defer s.host.mu.Unlock()
	count := len(s.alarms.overflow)
	for _, t := range s.queue {
		if t.job == nil {
			count++
		}
	}
	if count > 0 {
		const text = "alarms are dropped, as the site has ended before its hooks were called"
		s.host.Log.Warn(text, "site", s.name(), "count", count)
	}
}
