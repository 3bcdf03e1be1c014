package main

import (
	"context"
	"log/slog"
	"maps"
	"os"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"meterhost/engine/api"
	"meterhost/engine/clock"
	"meterhost/engine/rehearsal"
	"meterhost/store/period"
	"meterhost/store/problem"
)

type rehearseCommand struct {
	*app
	from      string
	to        string
	exportDir string
	faults    faultFlags
	limits    limitFlags

	// zone is the first site's. All times that are given or shown are in it.
	zone *time.Location
}

func (a *app) rehearse() *cobra.Command {
	c := &rehearseCommand{app: a}
	cmd := &cobra.Command{
		Use:   "rehearse SITE.js --from TIME --to TIME",
		Short: "Run a site in virtual time against simulated meters",
		Long: `Run an unchanged site script in virtual time, against simulated meters and a scratch
store. It touches no bus, web address or data folder. The status is 1 if a job fails.`,
		Example: `  meterhost rehearse site.js --from 2026-10-01 --to 2026-11-02 --export-dir trial
  meterhost rehearse site.js --from 2026-10-01 --to 2026-11-02 \
    --outage flat-1@2026-10-30..2026-11-01T06:00 --glitch main@2026-10-05T12:00 --exchange main@2026-10-14T10:30`,
		Args: arguments(1, unlimited),
		RunE: c.execute,
	}
	f := cmd.Flags()
	f.StringVar(&c.from, "from", "last-month", "the start, as a date or `time` in the site's zone")
	f.StringVar(&c.to, "to", "", "the end, as a date or `time` (default now)")
	f.StringVar(&c.exportDir, "export-dir", "", "the `folder` for exports (default a new temporary one)")
	c.faults.addFlags(cmd)
	c.limits.addFlags(cmd)
	return cmd
}

func (c *rehearseCommand) execute(cmd *cobra.Command, paths []string) error {
	ctx, stop := interruptible(c.streams(cmd.Context(), nil, nil))
	defer stop()
	now := time.Now()
	if err := c.findZone(ctx, paths, now); err != nil {
		return err
	}
	span, err := c.parseSpan(now)
	if err != nil {
		return err
	}
	cues, err := c.faults.cues(ctx, span, c.zone)
	if err != nil {
		return err
	}
	if c.exportDir == "" {
		c.exportDir, err = os.MkdirTemp("", "meterhost-rehearsal-")
		if err != nil {
			return err
		}
		defer os.Remove(c.exportDir) // only if it has stayed empty
	}
	return c.play(ctx, paths, span, cues)
}

// findZone loads the scripts silently, since only that tells their zone. The rehearsal
// proper cannot do it, because its clock must be at --from before they load.
func (c *rehearseCommand) findZone(ctx context.Context, paths []string, now time.Time) error {
	config, err := c.scratchConfig(clock.NewVirtual(now), c.limits)
	if err != nil {
		return err
	}
	config.Log = slog.New(slog.DiscardHandler)
	config.Print = func(string, string) {}
	return failed(withRehearsal(ctx, config, paths, func(r *rehearsal.Rehearsal, loadErr error) error {
		if loadErr != nil {
			return loadErr
		}
		c.zone = zoneOf(r.Status().Sites[0].Timezone)
		return nil
	}))
}

func (c *rehearseCommand) parseSpan(now time.Time) (period.Period, error) {
	from, err := period.ParseStart(c.from, now, c.zone, 0)
	if err != nil {
		return period.Period{}, err
	}
	to := now
	if c.to != "" {
		to, err = period.ParseStart(c.to, now, c.zone, 0)
		if err != nil {
			return period.Period{}, err
		}
	}
	if !to.After(from) {
		return period.Period{}, problem.Invalidf("--to must be after --from")
	}
	return period.Period{Start: from, End: to}, nil
}

func (c *rehearseCommand) play(ctx context.Context, paths []string, span period.Period, cues []rehearsal.Cue) error {
	virtual := clockJustBefore(span.Start)
	config, err := c.scratchConfig(virtual, c.limits)
	if err != nil {
		return err
	}
	config.ExportDir = c.exportDir
	config.Log = slog.New(virtualTimeHandler{Handler: c.log.Handler(), clock: virtual})
	return withRehearsal(ctx, config, paths, func(r *rehearsal.Rehearsal, loadErr error) error {
		if loadErr != nil {
			return failed(loadErr)
		}
		effects, err := r.Play(ctx, span.End, cues)
		if err != nil {
			return err
		}
		c.printf("rehearsed %s to %s", formatTime(span.Start, c.zone), formatTime(span.End, c.zone))
		return c.report(r.Status(), effects)
	})
}

// report fails if a job has. A failed poll does not count, since --outage is meant to cause those.
func (c *rehearseCommand) report(status api.Status, effects rehearsal.Effects) error {
	c.showRuns(status.Sites)
	c.printf("\n%s stored", count(status.Store.Readings, "reading"))
	c.showErrors(status.Errors)
	c.showCounts("files written", effects.Files)
	c.showCounts("web requests, not sent", effects.Requests)
	for _, target := range effects.Targets {
		c.printf("not forwarded to %s", target)
	}
	if failures := jobFailures(status.Sites); failures > 0 {
		return problem.New(problem.Failed, "%s of a job failed", count(failures, "run"))
	}
	return nil
}

func (c *rehearseCommand) showRuns(sites []api.SiteStatus) {
	var rows [][]string
	for _, site := range sites {
		for _, poll := range site.Polls {
			rows = append(rows, cells(site.Name, "poll "+poll.Cron, poll.Runs, poll.Failures))
		}
		for _, job := range site.Jobs {
			rows = append(rows, cells(site.Name, "job "+job.Name, job.Runs, job.Failures))
		}
	}
	c.section([]string{"site", "schedule", "runs", "failures"}, rows)
}

func (c *rehearseCommand) showErrors(newestFirst []api.Incident) {
	var rows [][]string
	for _, e := range slices.Backward(newestFirst) {
		rows = append(rows, cells(formatTime(e.Time, c.zone), e.Count, e.Kind+" "+e.Name, e.Error))
	}
	c.section([]string{"errors, last at", "times", "", ""}, rows)
}

func (c *rehearseCommand) showCounts(title string, counts map[string]int) {
	var rows [][]string
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		rows = append(rows, cells(name, counts[name]))
	}
	c.section([]string{title, "times"}, rows)
}

func jobFailures(sites []api.SiteStatus) (total int64) {
	for _, site := range sites {
		for _, job := range site.Jobs {
			total += job.Failures
		}
	}
	return total
}
