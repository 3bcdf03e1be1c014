package host

import (
	"context"
	"fmt"
	"strings"
	"time"

	"meterhost/engine/alarm"
	"meterhost/engine/api"
	"meterhost/store/problem"
)

// step is one thing that a site's worker does. It runs without the lock.
type step func()

// wake starts the site's worker if it has none, and there is something to do.
func (s *site) wake() {
	if s.state != idle {
		return
	}
	if first := s.takeStep(); first != nil {
		s.host.work.Go(func() { s.work(first) })
	}
}

// work takes the lock between its steps.
func (s *site) work(next step) {
	for next != nil {
		next()
		s.mu.Lock()
		next = s.takeStep()
		s.mu.Unlock()
	}
}

// takeStep returns the worker's next step, or nil to end it, and sets the state to match.
func (s *site) takeStep() step {
	if s.state.gone() {
		s.state = ended
		return nil
	}
	s.noticeCrash()
	next, state := s.chooseStep()
	if next == nil {
		state = idle
	}
	s.state = state
	return next
}

func (s *site) chooseStep() (step, state) {
	work := s.host.work
	if work.Stopping() {
		// On a schedule, what was due before the signal is work in hand.
		if work.OnSchedule() && !work.Aborted() {
			return s.takeCall(), working
		}
		return nil, idle
	}
	mayRetry := s.host.Clock.Elapsed() >= s.retry.at
	// A first version is tried again whatever went wrong, since nothing runs in its place.
	loadAgain := s.lastLoad.err != nil && (s.running == nil || transient(s.lastLoad.err))
	switch {
	case s.files.TakeChange() || mayRetry && loadAgain:
		return s.loadFiles, loading
	case s.script == nil && s.needsScript() && mayRetry:
		return s.restart, working
	}
	// A request comes first, or a job that is always due would keep it waiting.
	if requested := s.takeRequest(); requested != nil {
		return requested, working
	}
	return s.takeCall(), working
}

// takeCall returns the next call of a job or a hook, in the order in which they fell due.
func (s *site) takeCall() step {
	if s.script == nil {
		return nil
	}
	if run := s.runner.TakeJob(); run != nil {
		return func() { s.runner.Perform(run, s.callJob) }
	}
	if a, waiting := s.alarms.Take(); waiting {
		return func() { s.callHook(a) }
	}
	return nil
}

// callJob takes the lock.
func (s *site) callJob(run api.JobRun, limit time.Duration) error {
	return s.call(limit, "the job", func(ctx context.Context, script Script) error {
		_, err := api.RunJob.Call(ctx, script, run)
		return err
	})
}

// callHook takes the lock.
func (s *site) callHook(a api.Alarm) {
	err := s.call(s.host.JobTimeout, "the hook", func(ctx context.Context, script Script) error {
		_, err := api.Notify.Call(ctx, script, a)
		return err
	})
	if err != nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.alarms.Report(alarm.Hooks, err) // and raises no alarm, or it would never end
	}
}

// call runs something in the script's process. It takes the lock, but not meanwhile.
func (s *site) call(limit time.Duration, what string, run func(context.Context, Script) error) error {
	// proof is how long a process must have lived for earlier crashes to be forgotten.
	const proof = 5 * time.Minute
	s.mu.Lock()
	script := s.script
	s.mu.Unlock()
	err := s.host.limited(limit, what, func(ctx context.Context) error { return run(ctx, script) })

	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case script.Err() != nil && err != nil:
		s.crashed(err)
	case script.Err() != nil:
		s.crashed(script.Err())
	case s.host.Clock.Elapsed() > s.retry.at+proof:
		s.retry.failures = 0
	}
	return err
}

// limited runs something for at most a time of the real clock.
func (h *Host) limited(limit time.Duration, what string, run func(context.Context) error) error {
	const cure = "look for an endless loop (poll and schedule do the repeating), " +
		"or raise the job's timeout or --job-timeout"
	tooLong := problem.New(problem.Limit, "%s ran for more than %v", what, limit).WithHint(cure)
	ctx, cancel := context.WithTimeoutCause(h.work.UntilAbort(), limit, tooLong)
	defer cancel()
	err := run(ctx)
	timedOut := problem.CodeOf(err) == problem.Cancelled && problem.CodeOf(context.Cause(ctx)) == problem.Limit
	if !timedOut {
		return err
	}
	// The limit takes the place of the cancellation, behind the line that the script was at.
	where, found := strings.CutSuffix(problem.From(err).Message, context.Canceled.Error())
	if !found {
		return tooLong
	}
	return fmt.Errorf("%s%w", where, tooLong)
}

// noticeCrash finds a process that has ended between two calls.
func (s *site) noticeCrash() {
	if s.script != nil && s.script.Err() != nil {
		s.crashed(s.script.Err())
		s.alarms.Report(s.ownScript(), s.crash)
	}
}

func (s *site) crashed(err error) {
	s.host.work.Go(s.script.Close)
	s.script = nil
	s.crash = err
	s.retry.fail(s.host.Clock.Elapsed())
}

// backOff spaces out the loads that follow failures.
type backOff struct {
	// failures counts the loads and calls in a row that ended badly.
	failures int
	// at is the elapsed time of the next try.
	at time.Duration
}

// fail delays the next try by 1, 2, 4 seconds and so on, up to a minute.
func (b *backOff) fail(elapsed time.Duration) {
	b.at = elapsed + min(time.Second<<min(b.failures, 6), time.Minute)
	b.failures++
}
