package definition

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"meterhost/engine/api"
	"meterhost/engine/buses"
	"meterhost/engine/publish"
	"meterhost/engine/schedule"
	"meterhost/engine/strict"
	"meterhost/store/period"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

func (d *Draft) addPoll(ctx context.Context, in api.Poll) (api.None, error) {
	return api.None{}, d.declare("poll", func() error {
		cron, err := schedule.Parse(in.Cron)
		if err != nil {
			return err
		}
		meters, err := d.pollable(in.Meters)
		if err != nil {
			return err
		}
		if err := CheckQuantities(ctx, meters, in.Quantities); err != nil {
			return err
		}
		byBus := map[*buses.Bus][]*Meter{}
		for _, m := range meters {
			byBus[m.OnBus.Bus] = append(byBus[m.OnBus.Bus], m)
		}
		d.site.Polls = append(d.site.Polls, &Poll{
			Key:        d.pollKey(cron, in.Quantities),
			Cron:       cron,
			Quantities: in.Quantities,
			Meters:     meters,
			ByBus:      byBus,
			Interval:   cron.Shortest(d.config.Clock.Now()),
		})
		return nil
	})
}

// pollable returns the meters of some names, each once.
func (d *Draft) pollable(names []string) (meters []*Meter, _ error) {
	if len(names) == 0 {
		return nil, problem.Invalidf("the poll has no meters")
	}
	listed := map[*Meter]bool{}
	for _, name := range names {
		m, err := d.site.findMeter(name)
		if err != nil {
			return nil, err
		}
		if err := m.CheckReadable(); err != nil {
			return nil, err
		}
		if !listed[m] {
			listed[m] = true
			meters = append(meters, m)
		}
	}
	return meters, nil
}

// pollKey is a poll's schedule and quantities, and its number among those with the same.
// Its meters may change from one version to the next.
func (d *Draft) pollKey(cron schedule.Cron, quantities []string) string {
	kind := fmt.Sprint(cron, quantities)
	earlier := 0
	for _, p := range d.site.Polls {
		if strings.HasPrefix(p.Key, kind) {
			earlier++
		}
	}
	return fmt.Sprint(kind, earlier)
}

func (d *Draft) addJob(_ context.Context, in api.Job) (api.None, error) {
	return api.None{}, d.declare("schedule", func() error {
		if err := reading.CheckName("job", in.Name); err != nil {
			return err
		}
		if d.hosted() && d.site.Job(in.Name) != nil {
			return problem.Invalidf("there is already a job named %q", in.Name)
		}
		cron, err := schedule.Parse(in.Cron)
		if err != nil {
			return err
		}
		timeout := d.config.JobTimeout
		if in.Timeout != "" {
			timeout, err = period.ParseDuration(in.Timeout)
			if err != nil || timeout == 0 {
				return problem.Invalidf("timeout cannot be %.40q", in.Timeout).WithHint(`give a time such as "5m"`)
			}
		}
		d.site.Jobs = append(d.site.Jobs, &Job{Name: in.Name, Cron: cron, CatchUp: in.CatchUp, Timeout: timeout})
		return nil
	})
}

func (d *Draft) addTarget(_ context.Context, in api.Target) (api.None, error) {
	return api.None{}, d.declare("publish", func() error {
		var options publish.Options
		if err := strict.DecodeSecret("the options", in.Options, &options); err != nil {
			return err
		}
		target, err := publish.Parse(in.URL, options)
		if err != nil {
			return err
		}
		if slices.ContainsFunc(d.site.Targets, func(t publish.Target) bool { return t.Name() == target.Name() }) {
			return problem.Invalidf("the site already publishes to %s", target.Name())
		}
		d.site.Targets = append(d.site.Targets, target)
		return nil
	})
}
