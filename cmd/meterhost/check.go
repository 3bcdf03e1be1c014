package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"meterhost/engine/api"
	"meterhost/engine/clock"
	"meterhost/engine/host"
	"meterhost/engine/rehearsal"
	"meterhost/engine/schedule"
)

// rehearsing lends a rehearsal of some scripts on a scratch store, and the errors of those
// that failed to load.
func rehearsing(
	ctx context.Context, c host.Config, paths []string, use func(*rehearsal.Rehearsal, error) error,
) (err error) {
	c.Dir = ""
	r, err := rehearsal.New(c)
	if err != nil {
		return err
	}
	defer func() { err = cmp.Or(err, r.Close()) }()
	return use(r, r.Load(ctx, paths))
}

func (a *app) check() *cobra.Command {
	var limits limits
	cmd := &cobra.Command{
		Use:   "check PATH...",
		Short: "Load site scripts without touching a bus, and look for mistakes",
		Long: `Load site scripts against simulated meters, and show their meters, next runs and each
line's load. It finds two meters on one address, line settings that clash, and a
poll that cannot fit its interval. It touches no bus, web address or data folder.`,
		Example: "  meterhost check site.js",
		Args:    arguments(1, -1),
		RunE: func(cmd *cobra.Command, paths []string) error {
			c := a.config(clock.NewVirtual(time.Now()))
			if err := limits.apply(&c); err != nil {
				return err
			}
			ctx, stop := interruptible(cmd.Context())
			defer stop()
			return failed(rehearsing(ctx, c, paths, func(h *rehearsal.Rehearsal, loadErr error) error {
				for _, site := range h.Status().Sites {
					if site.Error == nil {
						a.showPlan(site)
					}
				}
				loads, problems := h.Check()
				var rows [][]string
				for _, l := range loads {
					rows = append(rows, cells(l.Bus, l.Meters, l.Requests, l.Round.Round(10*time.Millisecond), fmt.Sprintf("%.1f%%", 100*l.Share)))
				}
				a.section([]string{"bus", "meters", "requests", "a round takes", "load"}, rows)
				err := errors.Join(append(problems, loadErr)...)
				if err == nil {
					a.printf("\nno problems found")
				}
				return err
			}))
		},
	}
	limits.addFlags(cmd)
	return cmd
}

func (a *app) showPlan(site api.SiteStatus) {
	zone := zoneOf(site.Timezone)
	a.printf("site %s (%s, %s)", site.Name, site.Path, cmp.Or(site.Timezone, "machine's zone"))
	if len(site.Polls)+len(site.Jobs)+len(site.Targets) == 0 {
		a.printf("It has no poll, job or target, so it would run once and end.")
	}
	var rows [][]string
	for _, m := range site.Meters {
		if m.Bus == "" {
			rows = append(rows, cells(m.Name, "", "", "", "in bills only"))
		} else {
			rows = append(rows, cells(m.Name, m.Model, m.Bus, m.Unit, map[bool]string{false: "not polled"}[m.Polled]))
		}
	}
	a.section([]string{"meter", "model", "bus", "unit", ""}, rows)
	rows = nil
	for i, r := range append(site.Polls, site.Jobs...) {
		cron, _ := schedule.Parse(r.Cron) // the host has accepted it
		var runs []string
		for t := r.Next; len(runs) < 3; t = cron.Next(t, zone) {
			runs = append(runs, when(t, zone))
		}
		rows = append(rows, cells(map[bool]string{true: "poll", false: "job " + r.Name}[i < len(site.Polls)], r.Cron, strings.Join(runs, ", ")))
	}
	a.section([]string{"schedule", "cron", "next runs"}, rows)
}
