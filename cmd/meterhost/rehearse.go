package main

import (
	"cmp"
	"context"
	"log/slog"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"meterhost/engine/api"
	"meterhost/engine/clock"
	"meterhost/engine/rehearsal"
	"meterhost/store/period"
	"meterhost/store/problem"
)

type rehearsalFlags struct {
	limits
	from, to, exportDir          string
	outages, glitches, exchanges []string
}

func (a *app) rehearse() *cobra.Command {
	var r rehearsalFlags
	cmd := &cobra.Command{
		Use:   "rehearse SITE.js --from TIME --to TIME",
		Short: "Run a site in virtual time against simulated meters",
		Long: `Run an unchanged site script in virtual time, against simulated meters and a scratch
store. It touches no bus, web address or data folder. The status is 1 if a job fails.`,
		Example: `  meterhost rehearse site.js --from 2026-10-01 --to 2026-11-02 --export-dir trial
  meterhost rehearse site.js --from 2026-10-01 --to 2026-11-02 \
    --outage flat-1@2026-10-30..2026-11-01T06:00 --glitch main@2026-10-05T12:00 --exchange main@2026-10-14T10:30`,
		Args: arguments(1, -1),
		RunE: func(cmd *cobra.Command, paths []string) error {
			ctx, stop := interruptible(a.streams(cmd.Context(), nil, nil))
			defer stop()
			return a.runRehearsal(ctx, r, paths)
		},
	}
	f := cmd.Flags()
	f.StringVar(&r.from, "from", "last-month", "the start, as a date or `time` in the site's zone")
	f.StringVar(&r.to, "to", "", "the end, as a date or `time` (default now)")
	f.StringVar(&r.exportDir, "export-dir", "", "the `folder` for exports (default a new temporary one)")
	f.StringArrayVar(&r.outages, "outage", nil, "a meter is silent, as `METER@FROM..TO`")
	f.StringArrayVar(&r.glitches, "glitch", nil, "a meter's counters read 0 for 15 minutes or a range, as `METER@TIME`")
	f.StringArrayVar(&r.exchanges, "exchange", nil, "a meter is replaced, as `METER@TIME`")
	r.addFlags(cmd)
	return cmd
}

func (a *app) runRehearsal(ctx context.Context, r rehearsalFlags, paths []string) error {
	now := time.Now()
	quiet := a.config(clock.NewVirtual(now))
	if err := r.apply(&quiet); err != nil {
		return err
	}
	// The times are in the site's zone, which only loading the script tells.
	zone := time.Local
	quiet.Log = slog.New(slog.DiscardHandler)
	quiet.Print = func(string, string) {}
	err := rehearsing(ctx, quiet, paths, func(h *rehearsal.Rehearsal, err error) error {
		if err == nil {
			zone = zoneOf(h.Status().Sites[0].Timezone)
		}
		return err
	})
	if err != nil {
		return failed(err)
	}
	from, err := period.ParseStart(r.from, now, zone, 0)
	to := now
	if err == nil && r.to != "" {
		to, err = period.ParseStart(r.to, now, zone, 0)
	}
	if err == nil && !to.After(from) {
		err = problem.Invalidf("--to must be after --from")
	}
	cues, cueErr := r.cues(ctx, period.Period{Start: from, End: to}, zone)
	if err = cmp.Or(err, cueErr); err != nil {
		return err
	}
	virtual := clock.NewVirtual(from.Add(-time.Second)) // early, so that what is due at the very start runs
	c := a.config(virtual)
	if err := r.apply(&c); err != nil {
		return err
	}
	if c.ExportDir = r.exportDir; c.ExportDir == "" {
		if c.ExportDir, err = os.MkdirTemp("", "meterhost-rehearsal-"); err != nil {
			return err
		}
		defer os.Remove(c.ExportDir) // only if it has stayed empty
	}
	c.Log = slog.New(virtualLog{a.log.Handler(), virtual})
	return rehearsing(ctx, c, paths, func(h *rehearsal.Rehearsal, err error) error {
		if err != nil {
			return failed(err)
		}
		result, err := h.Play(ctx, to, cues)
		if err != nil {
			return err
		}
		a.printf("rehearsed %s to %s", when(from, zone), when(to, zone))
		return a.showRehearsal(h.Status(), result, zone)
	})
}

// virtualLog stamps a rehearsal's log with its own time.
type virtualLog struct {
	slog.Handler
	clock *clock.Virtual
}

func (v virtualLog) Handle(ctx context.Context, r slog.Record) error {
	r.Time = v.clock.Now()
	return v.Handler.Handle(ctx, r)
}

func (r rehearsalFlags) cues(ctx context.Context, span period.Period, zone *time.Location) (cues []rehearsal.Cue, _ error) {
	for _, kind := range []struct {
		flag   string
		items  []string
		length time.Duration
		cues   func(meter string, from, to time.Time) []rehearsal.Cue
	}{
		{"outage", r.outages, 24 * time.Hour, rehearsal.Outage},
		{"glitch", r.glitches, 15 * time.Minute, rehearsal.Glitch},
		{"exchange", r.exchanges, 0, func(meter string, at, _ time.Time) []rehearsal.Cue {
			return rehearsal.Exchange(ctx, meter, at)
		}},
	} {
		for _, item := range kind.items {
			at := strings.LastIndex(item, "@")
			first, last, ranged := strings.Cut(item[at+1:], "..")
			from, err := period.ParseTime(first, zone)
			to := from.Add(kind.length)
			if ranged && err == nil {
				to, err = period.ParseTime(last, zone)
			}
			if at < 1 || err != nil || ranged && (kind.length == 0 || !to.After(from)) {
				return nil, problem.Invalidf("cannot read --%s %s", kind.flag, item).WithHint("write it as in flat-1@2026-10-14T10:30, and a range with .. between two times")
			}
			if from.Before(span.Start) || from.After(span.End) {
				return nil, problem.Invalidf("--%s %s lies outside the rehearsal", kind.flag, item).WithHint("check --from and --to")
			}
			cues = append(cues, kind.cues(item[:at], from, to)...)
		}
	}
	return cues, nil
}

func (a *app) showRehearsal(s api.Status, r rehearsal.Effects, zone *time.Location) error {
	var rows [][]string
	var failures int64
	for _, site := range s.Sites {
		for _, p := range site.Polls {
			rows = append(rows, cells(site.Name, "poll "+p.Cron, p.Runs, p.Failures))
		}
		for _, j := range site.Jobs {
			rows, failures = append(rows, cells(site.Name, "job "+j.Name, j.Runs, j.Failures)), failures+j.Failures
		}
	}
	a.section([]string{"site", "schedule", "runs", "failures"}, rows)
	a.printf("\n%s stored", count(int(s.Store.Readings), "reading"))
	rows = nil
	for _, in := range slices.Backward(s.Errors) {
		rows = append(rows, cells(when(in.Time, zone), in.Count, in.Kind+" "+in.Name, in.Error))
	}
	a.section([]string{"errors, last at", "times", "", ""}, rows)
	tally := func(title string, counts map[string]int) {
		rows = nil
		for _, name := range slices.Sorted(maps.Keys(counts)) {
			rows = append(rows, cells(name, counts[name]))
		}
		a.section([]string{title, "times"}, rows)
	}
	tally("files written", r.Files)
	tally("web requests, not sent", r.Requests)
	for _, target := range r.Targets {
		a.printf("not forwarded to %s", target)
	}
	if failures > 0 {
		return problem.New(problem.Failed, "%s of a job failed", count(int(failures), "run"))
	}
	return nil
}
