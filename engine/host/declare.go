package host

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/publish"
	"meterhost/engine/schedule"
	"meterhost/engine/strict"
	"meterhost/store"
	"meterhost/store/period"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// declare lets change add to the definition.
func (s *Session) declare(what string, change func(*definition) error) (api.None, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.sealed:
		return api.None{}, problem.Invalidf("%s() cannot be called from a job", what).WithHint("move it to the top level of the script")
	case len(s.def.devices) >= maxMeters || len(s.def.polls)+len(s.def.jobs)+len(s.def.targets) >= maxSchedules:
		return api.None{}, problem.New(problem.Limit, "a site has at most %d meters, and %d polls, jobs and targets", maxMeters, maxSchedules)
	}
	return api.None{}, change(s.def)
}

func (s *Session) setSite(_ context.Context, in api.Site) (api.Site, error) {
	_, err := s.declare("site", func(def *definition) (err error) {
		in.Name = cmp.Or(in.Name, def.Name)
		if s.named && s.site != nil {
			return problem.Invalidf("site() comes too late").WithHint("call it once, at the top of the script")
		}
		zone, err := period.Zone(in.Timezone)
		if err != nil {
			return err
		}
		retention, err := parseRetention(in.Retention)
		if err = cmp.Or(reading.CheckName("site", in.Name), err); err == nil {
			def.Site, def.zone, def.retention, s.named = in, zone, retention, true
		}
		return err
	})
	return in, err
}

func parseRetention(r *api.Retention) (parsed store.Retention, err error) {
	if r == nil {
		return parsed, nil
	}
	const day = 24 * time.Hour
	for _, f := range []struct {
		name, text  string
		into        *time.Duration
		least, most time.Duration
		want        string
	}{
		{"thinAfter", r.ThinAfter, &parsed.ThinAfter, day, 1 << 62, `at least "1d"`},
		{"thinTo", r.ThinTo, &parsed.ThinTo, time.Second, day, `from "1s" to "1d"`},
		{"dropGaugesAfter", r.DropGaugesAfter, &parsed.DropGaugesAfter, day, 1 << 62, `at least "1d"`},
	} {
		if f.text == "" {
			continue
		}
		if *f.into, err = period.ParseDuration(f.text); err != nil || *f.into < f.least || *f.into > f.most {
			return parsed, problem.Invalidf("%s cannot be %.40q", f.name, f.text).WithHint("give a time, %s", f.want)
		}
	}
	if parsed.ThinTo != 0 && parsed.ThinAfter == 0 {
		return parsed, problem.Invalidf("thinTo needs thinAfter")
	}
	return parsed, nil
}

func (s *Session) addPoll(ctx context.Context, in api.Poll) (api.None, error) {
	return s.declare("poll", func(def *definition) (err error) {
		p := &poll{quantities: in.Quantities}
		if p.cron, err = schedule.Parse(in.Cron); err != nil {
			return err
		}
		if len(in.Meters) == 0 {
			return problem.Invalidf("the poll has no meters")
		}
		listed := map[*device]bool{}
		for _, name := range in.Meters {
			d, err := def.device(name)
			if err == nil {
				err = d.check(true)
			}
			if err != nil {
				return err
			}
			if !listed[d] {
				p.devices, listed[d] = append(p.devices, d), true
			}
		}
		if err := s.host.checkQuantities(ctx, p.devices, in.Quantities); err != nil {
			return err
		}
		p.interval = p.cron.Shortest(s.host.Clock.Now())
		p.key = fmt.Sprint(p.cron, in.Quantities)
		p.key += fmt.Sprint(len(slices.DeleteFunc(slices.Clone(def.polls), func(q *poll) bool { return !strings.HasPrefix(q.key, p.key) })))
		def.polls = append(def.polls, p)
		return nil
	})
}

func (s *Session) addJob(_ context.Context, in api.Job) (api.None, error) {
	return s.declare("schedule", func(def *definition) (err error) {
		j := &job{Job: in, timeout: s.host.JobTimeout}
		if err := reading.CheckName("job", in.Name); err != nil {
			return err
		}
		if def.job(in.Name) != nil && s.site != nil {
			return problem.Invalidf("there is already a job named %q", in.Name)
		}
		if j.cron, err = schedule.Parse(in.Cron); err != nil {
			return err
		}
		if in.Timeout != "" {
			if j.timeout, err = period.ParseDuration(in.Timeout); err != nil || j.timeout == 0 {
				return problem.Invalidf("timeout cannot be %.40q", in.Timeout).WithHint(`give a time such as "5m"`)
			}
		}
		def.jobs = append(def.jobs, j)
		return nil
	})
}

func (s *Session) addTarget(_ context.Context, in api.Target) (api.None, error) {
	return s.declare("publish", func(def *definition) error {
		var options publish.Options
		if err := strict.DecodeSecret("the options", in.Options, &options); err != nil {
			return err
		}
		target, err := publish.Parse(in.URL, options)
		if err != nil {
			return err
		}
		if slices.ContainsFunc(def.targets, func(t publish.Target) bool { return t.Name() == target.Name() }) {
			return problem.Invalidf("the site already publishes to %s", target.Name())
		}
		def.targets = append(def.targets, target)
		return nil
	})
}
