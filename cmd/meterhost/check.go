package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"meterhost/engine/api"
	"meterhost/engine/clock"
	"meterhost/engine/rehearsal"
	"meterhost/engine/schedule"
	"meterhost/store"
)

type checkCommand struct {
	*app
	limits limitFlags
}

func (a *app) check() *cobra.Command {
	c := &checkCommand{app: a}
	cmd := &cobra.Command{
		Use:   "check PATH...",
		Short: "Load site scripts without touching a bus, and look for mistakes",
		Long: `Load site scripts against simulated meters, and show their meters, next runs and each
line's load. It finds two meters on one address, line settings that clash, and a
poll that cannot fit its interval. It touches no bus or web address. It reads the data
folder, if there is one, to warn of edits that would alter an issued bill.`,
		Example: "  meterhost check site.js",
		Args:    arguments(1, unlimited),
		RunE:    c.execute,
	}
	c.limits.addFlags(cmd)
	return cmd
}

func (c *checkCommand) execute(cmd *cobra.Command, paths []string) error {
	config, err := c.scratchConfig(clock.NewVirtual(time.Now()), c.limits)
	if err != nil {
		return err
	}
	ctx, stop := interruptible(cmd.Context())
	defer stop()
	report := func(r *rehearsal.Rehearsal, loadErr error) error { return c.report(ctx, r, loadErr) }
	return failed(withRehearsal(ctx, config, paths, report))
}

// report shows the sites that have loaded, even if others have not.
func (c *checkCommand) report(ctx context.Context, r *rehearsal.Rehearsal, loadErr error) error {
	for _, site := range r.Status().Sites {
		if site.Error == nil {
			c.showDeclarations(site)
		}
	}
	loads, problems := r.Check()
	c.showLoads(loads)
	warned := c.warnOfAlteredBills(ctx, r)
	if err := errors.Join(append(problems, loadErr)...); err != nil {
		return err
	}
	if !warned {
		c.printf("\nno problems found")
	}
	return nil
}

// warnOfAlteredBills reports whether there are any. A script is not wrong because the data
// folder cannot be read, so that is only noted.
func (c *checkCommand) warnOfAlteredBills(ctx context.Context, r *rehearsal.Rehearsal) (warned bool) {
	if _, err := os.Stat(filepath.Join(c.data, store.FileName)); errors.Is(err, fs.ErrNotExist) {
		return false
	}
	err := c.withHost(ctx, func(h api.Caller) error {
		for _, site := range r.Sites() {
			warnings, err := api.CheckTerms.Call(ctx, h, site.Terms())
			if err != nil {
				return err
			}
			for _, warning := range warnings {
				c.notef("warning: %s: %s", site.Name, warning)
				warned = true
			}
		}
		return nil
	})
	if err != nil {
		c.notef("the issued bills in %s were not looked at: %v", c.data, err)
	}
	return warned
}

func (c *checkCommand) showDeclarations(site api.SiteStatus) {
	c.printf("%s", siteHeading(site))
	if len(site.Polls)+len(site.Jobs)+len(site.Targets) == 0 {
		c.printf("It has no poll, job or target, so it would run once and end.")
	}
	c.showDeclaredMeters(site.Meters)
	c.showNextRuns(site)
}

func (c *checkCommand) showDeclaredMeters(meters []api.MeterStatus) {
	var rows [][]string
	for _, m := range meters {
		switch {
		case m.Bus == "":
			rows = append(rows, cells(m.Name, "", "", "", "in bills only"))
		case !m.Polled:
			rows = append(rows, cells(m.Name, m.Model, m.Bus, m.Unit, "not polled"))
		default:
			rows = append(rows, cells(m.Name, m.Model, m.Bus, m.Unit, ""))
		}
	}
	c.section([]string{"meter", "model", "bus", "unit", ""}, rows)
}

func (c *checkCommand) showNextRuns(site api.SiteStatus) {
	zone := zoneOf(site.Timezone)
	var rows [][]string
	for _, poll := range site.Polls {
		rows = append(rows, cells("poll", poll.Cron, nextRuns(poll, zone)))
	}
	for _, job := range site.Jobs {
		rows = append(rows, cells("job "+job.Name, job.Cron, nextRuns(job, zone)))
	}
	c.section([]string{"schedule", "cron", "next runs"}, rows)
}

func nextRuns(r api.RunStatus, zone *time.Location) string {
	const shown = 3
	cron, _ := schedule.Parse(r.Cron) // the host has accepted it
	var times []string
	next := r.Next
	for range shown {
		times = append(times, formatTime(next, zone))
		next = cron.Next(next, zone)
	}
	return strings.Join(times, ", ")
}

func (c *checkCommand) showLoads(loads []rehearsal.Load) {
	var rows [][]string
	for _, load := range loads {
		share := fmt.Sprintf("%.1f%%", 100*load.Share)
		rows = append(rows, cells(load.Bus, load.Meters, load.Requests, formatLineTime(load.Round), share))
	}
	c.section([]string{"bus", "meters", "requests", "a round takes", "load"}, rows)
}
