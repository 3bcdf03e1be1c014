package host

import (
	"context"
	"os"
	"slices"
	"strings"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/definition"
	"meterhost/store/period"
	"meterhost/store/problem"
)

// A command can request a run of a job. The site's worker makes it, so it never overlaps
// another job or a hook. The runner does not learn of it, so the job's schedule, progress,
// counts and alarms stay as they are.

// request is a run that a command waits for.
type request struct {
	api.JobRequest
	// done is closed once result and err are set.
	done   chan struct{}
	result api.JobResult
	err    error
}

func (r *request) end(err error) {
	r.err = err
	close(r.done)
}

func (h *Host) requestJob(ctx context.Context, in api.JobRequest) (api.JobResult, error) {
	if !h.work.OnSchedule() {
		return api.JobResult{}, problem.New(problem.Conflict, "the host on %s is starting, or runs only once", h.Dir).
			WithHint("try again in a moment")
	}
	s, err := h.siteOfScript(in.Script)
	if err != nil {
		return api.JobResult{}, err
	}
	r := &request{JobRequest: in, done: make(chan struct{})}
	s.submit(r)
	select {
	case <-r.done:
		return r.result, r.err
	case <-ctx.Done():
		s.withdraw(r, ctx.Err())
	case <-h.work.UntilStop().Done():
		s.withdraw(r, errNotRun("the host is stopping"))
	}
	// A run that has begun goes on, since cutting it short may end the script's process.
	select {
	case <-r.done:
		return r.result, r.err
	case <-ctx.Done():
		return api.JobResult{}, ctx.Err()
	}
}

func (h *Host) findJob(_ context.Context, in api.JobSearch) (scripts []string, _ error) {
	var others []*definition.Job
	for _, path := range in.Scripts {
		s, err := h.siteOfScript(path)
		if err != nil {
			return nil, err
		}
		s.mu.Lock()
		if s.running == nil || s.running.Job(in.Name) != nil {
			scripts = append(scripts, path)
		} else {
			others = append(others, s.running.Jobs...)
		}
		s.mu.Unlock()
	}
	if len(scripts) == 0 {
		return nil, unknownJob(in.Name, others)
	}
	return scripts, nil
}

func errNotRun(reason string) error {
	return problem.New(problem.Failed, "the job has not run, as %s", reason).WithHint("see `meterhost status`")
}

func (h *Host) siteOfScript(path string) (*site, error) {
	wanted, err := os.Stat(path)
	var hosted []string
	for _, s := range h.allSites() {
		file, statErr := os.Stat(s.path)
		if err == nil && statErr == nil && os.SameFile(wanted, file) {
			return s, nil
		}
		hosted = append(hosted, s.path)
	}
	return nil, problem.New(problem.Conflict, "a host is already running on %s, and does not host %s", h.Dir, path).
		WithHint("name one of its scripts (%s), or give another folder with --data", strings.Join(hosted, ", "))
}

// submit takes the lock.
func (s *site) submit(r *request) {
	s.noticeEdit()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.state.gone() {
		r.end(errNotRun("the site has ended"))
		return
	}
	s.requests = append(s.requests, r)
	s.wake()
}

// withdraw ends a request, unless its run has begun. It takes the lock.
func (s *site) withdraw(r *request, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if i := slices.Index(s.requests, r); i >= 0 {
		s.requests = slices.Delete(s.requests, i, i+1)
		r.end(err)
	}
}

// takeRequest returns the step for the oldest request, or nil.
func (s *site) takeRequest() step {
	// After a first crash the process is back in a second. After more, it may never be.
	restarting := s.script == nil && s.needsScript() && s.retry.failures <= 1
	if len(s.requests) == 0 || restarting {
		return nil
	}
	r := s.requests[0]
	s.requests = s.requests[1:]
	return func() { r.end(s.runRequest(r)) }
}

// runRequest takes the lock, but not while it waits or calls.
func (s *site) runRequest(r *request) error {
	h := s.host
	s.mu.Lock()
	job, due, err := s.checkRequest(r.JobRequest)
	name := s.name()
	polls := s.runner.PollsUnderWay()
	s.mu.Unlock()
	if err != nil {
		return err
	}
	for _, ended := range polls {
		<-ended
	}
	// A bill must not see readings that are about to be excluded.
	_ = h.keeper.Record() // it reports its failure

	h.transcripts.begin(name)
	err = s.callJob(api.JobRun{Name: job.Name, Due: due}, job.Timeout)
	r.result = h.transcripts.end(name)
	r.result.Due = due
	r.result.Error = problem.From(err)

	log := h.Log.With("site", name, "job", job.Name, "due", due)
	if err != nil {
		log.Warn("requested job failed", "error", err.Error())
	} else {
		log.Info("requested job done")
	}
	return nil
}

// checkRequest refuses to run anything but the script as it stands in its files.
func (s *site) checkRequest(in api.JobRequest) (job *definition.Job, due time.Time, err error) {
	if s.lastLoad.err != nil {
		return nil, due, errNotRun("its script does not load: " + problem.From(s.lastLoad.err).Message)
	}
	if s.running == nil {
		return nil, due, errNotRun("its script has not been loaded")
	}
	job = s.running.Job(in.Name)
	if job == nil {
		return nil, due, unknownJob(in.Name, s.running.Jobs)
	}
	if s.script == nil {
		return nil, due, errNotRun("its script's process keeps crashing")
	}
	if err := s.host.keeper.Check(); err != nil {
		return nil, due, err
	}
	due, err = s.host.parseDue(in.Due, s.running.Zone)
	return job, due, err
}

// parseDue reads a time or the start of a period. Empty means now.
func (h *Host) parseDue(text string, zone *time.Location) (time.Time, error) {
	now := h.Clock.Now()
	if text == "" {
		return now.Truncate(time.Second).In(zone), nil
	}
	return period.ParseStart(text, now, zone, 0)
}

func unknownJob(name string, jobs []*definition.Job) error {
	var names []string
	for _, job := range jobs {
		names = append(names, job.Name)
	}
	err := problem.Unknown("job", name, names)
	if len(names) == 0 {
		return err
	}
	slices.Sort(names)
	return err.WithHint("use one of %s", strings.Join(slices.Compact(names), ", "))
}
