package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"meterhost/engine/api"
	"meterhost/engine/host"
	"meterhost/engine/protocol"
	"meterhost/engine/rpc"
	"meterhost/store/problem"
)

type statusCommand struct {
	*app
	asJSON bool
}

func (a *app) status() *cobra.Command {
	c := &statusCommand{app: a}
	cmd := &cobra.Command{
		Use:     "status",
		Short:   "Show sites, meters, jobs and recent errors",
		Long:    "Show how the host is doing. The status is 0 if it runs and nothing needs attention, and 1 otherwise.",
		Example: "  meterhost status\n  meterhost status --json",
		Args:    arguments(0, 0),
		RunE:    c.execute,
	}
	cmd.Flags().BoolVar(&c.asJSON, "json", false, "print JSON")
	return cmd
}

func (c *statusCommand) execute(cmd *cobra.Command, _ []string) error {
	status, err := c.ask(cmd.Context())
	if err != nil {
		return failed(err)
	}
	if err := c.show(status); err != nil {
		return err
	}
	if len(status.Problems) > 0 {
		return host.ErrReported
	}
	return nil
}

// ask returns the host's status. That the host is frozen is a status too, and no error.
func (c *statusCommand) ask(ctx context.Context) (api.Status, error) {
	ctx, stop := interruptible(rpc.WithPatience(ctx, statusPatience))
	defer stop()
	var status api.Status
	err := c.withHost(ctx, func(h api.Caller) (err error) {
		status, err = api.GetStatus.Call(ctx, h, api.None{})
		return err
	})
	if errors.Is(err, rpc.ErrFrozen) {
		return frozenStatus(err), nil
	}
	return status, err
}

// frozenStatus has empty lists, and not nil ones, so that its JSON has the usual form.
func frozenStatus(err error) api.Status {
	return api.Status{
		Version:  version(),
		Time:     time.Now(),
		Problems: []string{problem.From(err).Message + ": " + rpc.FrozenCure},
		Sites:    []api.SiteStatus{},
		Buses:    []api.BusStatus{},
		Errors:   []api.Incident{},
	}
}

func (c *statusCommand) show(s api.Status) error {
	if c.asJSON {
		return c.json(s)
	}
	if len(s.Problems) == 0 {
		c.printf("OK: meterhost %s, running since %s", s.Version, formatTime(s.Started, time.Local))
	}
	for _, p := range s.Problems {
		c.printf("PROBLEM: %s", p)
	}
	for _, site := range s.Sites {
		if s.Running {
			c.showRunningSite(site)
		} else {
			c.showStoredSite(site)
		}
	}
	c.showBuses(s.Buses)
	if s.Store.FileSize > 0 {
		c.printf("\nstore: %s, newest reading %s", formatSize(s.Store.FileSize), formatTime(s.Store.Newest, time.Local))
	}
	c.showRecentErrors(s.Errors)
	return nil
}

// showStoredSite shows what the store knows of a site while no host runs.
func (c *statusCommand) showStoredSite(site api.SiteStatus) {
	zone := zoneOf(site.Timezone)
	var rows [][]string
	for _, m := range site.Meters {
		rows = append(rows, cells(site.Name, m.Name, m.Model, m.Serial, formatTime(m.LastReading, zone)))
	}
	c.section([]string{"site", "meter", "model", "serial", "last reading"}, rows)
}

func (c *statusCommand) showRunningSite(site api.SiteStatus) {
	counts := count(site.Restarts, "restart")
	if site.DroppedAlarms > 0 {
		counts += ", " + count(site.DroppedAlarms, "alarm") + " dropped"
	}
	c.printf("\n%s: %s, %s", siteHeading(site), site.State, counts)
	zone := zoneOf(site.Timezone)
	c.showMeters(site.Meters, zone)
	c.showSchedules(site, zone)
	c.showTargets(site.Targets)
}

func siteHeading(site api.SiteStatus) string {
	return fmt.Sprintf("site %s (%s, %s)", site.Name, site.Path, cmp.Or(site.Timezone, "machine's zone"))
}

func (c *statusCommand) showMeters(meters []api.MeterStatus, zone *time.Location) {
	var rows [][]string
	for _, m := range meters {
		if m.Bus == "" { // it is in bills only
			continue
		}
		state := string(m.State)
		if !m.Polled {
			state = "not polled"
		}
		row := cells(m.Name, m.Model, m.Unit, state, formatTime(m.LastReading, zone))
		rows = append(rows, slices.Concat(row, healthCells(m.Health)))
	}
	c.section(slices.Concat([]string{"meter", "model", "unit", "state", "last reading"}, healthHeader), rows)
}

func (c *statusCommand) showSchedules(site api.SiteStatus, zone *time.Location) {
	var rows [][]string
	for _, poll := range site.Polls {
		rows = append(rows, scheduleCells("poll", poll, zone))
	}
	for _, job := range site.Jobs {
		rows = append(rows, scheduleCells("job "+job.Name, job, zone))
	}
	c.section([]string{"schedule", "cron", "state", "last", "next", "runs", "failures", "skipped", "missed"}, rows)
}

func scheduleCells(name string, r api.RunStatus, zone *time.Location) []string {
	state := string(r.State)
	if r.Running {
		state += ", running"
	}
	if r.WaitsForPoll {
		state += ", due after the poll"
	}
	last := formatTime(r.Last, zone)
	next := formatTime(r.Next, zone)
	return cells(name, r.Cron, state, last, next, r.Runs, r.Failures, r.Skipped, r.Missed)
}

func (c *statusCommand) showTargets(targets []api.TargetStatus) {
	var rows [][]string
	for _, t := range targets {
		lag := time.Duration(t.Lag) * time.Second
		rows = append(rows, cells(t.Name, t.State, t.Backlog, lag, t.Sent))
	}
	c.section([]string{"target", "state", "backlog", "lag", "sent"}, rows)
}

func (c *statusCommand) showBuses(buses []api.BusStatus) {
	var rows [][]string
	for _, b := range buses {
		connection := cells(b.Health.Connects, formatTime(b.Health.LastSuccess, time.Local))
		rows = append(rows, slices.Concat(cells(b.Name), healthCells(b.Health), connection))
	}
	c.section(slices.Concat([]string{"bus"}, healthHeader, []string{"connects", "last success"}), rows)
}

var healthHeader = []string{"requests", "retries", "timeouts", "checksum", "late", "noise", "reply ms"}

func healthCells(h protocol.Health) []string {
	replyMilliseconds := fmt.Sprintf("%.1f", 1000*h.ReplyTime)
	return cells(h.Requests, h.Retries, h.Timeouts, h.ChecksumErrors, h.LateReplies, h.Noise, replyMilliseconds)
}

func (c *statusCommand) showRecentErrors(newestFirst []api.Incident) {
	const shown = 10
	var rows [][]string
	for _, e := range newestFirst[:min(len(newestFirst), shown)] {
		rows = append(rows, cells(formatTime(e.Time, time.Local), e.Count, e.Site, e.Kind+" "+e.Name, e.Error))
	}
	c.section([]string{"recent errors", "times", "", "", ""}, rows)
}
