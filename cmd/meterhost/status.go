package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"meterhost/engine/api"
	"meterhost/engine/host"
	"meterhost/engine/protocol"
	"meterhost/engine/rpc"
	"meterhost/store/problem"
)

func (a *app) status() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "status",
		Short:   "Show sites, meters, jobs and recent errors",
		Long:    "Show how the host is doing. The status is 0 if it runs and nothing needs attention, and 1 otherwise.",
		Example: "  meterhost status\n  meterhost status --json",
		Args:    arguments(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			s, err := a.askStatus(cmd.Context())
			if err != nil {
				return failed(err)
			}
			if asJSON {
				err = a.json(s)
			} else {
				a.showStatus(s)
			}
			if err == nil && len(s.Problems) > 0 {
				return host.ErrReported
			}
			return err
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

// askStatus returns the host's status. That the host is frozen is a status too, and no error.
func (a *app) askStatus(ctx context.Context) (status api.Status, err error) {
	ctx, stop := interruptible(rpc.WithPatience(ctx, statusPatience))
	defer stop()
	err = a.withHost(ctx, func(h api.Caller) (err error) {
		status, err = api.GetStatus.Call(ctx, h, api.None{})
		return err
	})
	if !errors.Is(err, rpc.ErrFrozen) {
		return status, err
	}
	frozen := problem.From(err).Message + ": " + rpc.FrozenCure
	return api.Status{
		Version:  version(),
		Time:     time.Now(),
		Problems: []string{frozen},
		Sites:    []api.SiteStatus{},
		Buses:    []api.BusStatus{},
		Errors:   []api.Incident{},
	}, nil
}

var healthHeader = []string{"requests", "retries", "timeouts", "checksum", "late", "noise", "reply ms"}

func healthCells(h protocol.Health) []string {
	return cells(h.Requests, h.Retries, h.Timeouts, h.ChecksumErrors, h.LateReplies, h.Noise, fmt.Sprintf("%.1f", 1000*h.ReplyTime))
}

// section prints a table after an empty line, if it has rows.
func (a *app) section(header []string, rows [][]string) {
	if len(rows) > 0 {
		a.printf("")
		a.table(header, rows)
	}
}

func (a *app) showStatus(s api.Status) {
	if len(s.Problems) == 0 {
		a.printf("OK: meterhost %s, running since %s", s.Version, when(s.Started, time.Local))
	}
	for _, p := range s.Problems {
		a.printf("PROBLEM: %s", p)
	}
	for _, site := range s.Sites {
		a.showSite(site, s.Running)
	}
	var rows [][]string
	for _, b := range s.Buses {
		rows = append(rows, append(append(cells(b.Name), healthCells(b.Health)...), cells(b.Health.Connects, when(b.Health.LastSuccess, time.Local))...))
	}
	a.section(append(append([]string{"bus"}, healthHeader...), "connects", "last success"), rows)
	if s.Store.FileSize > 0 {
		a.printf("\nstore: %.1f MB, newest reading %s", float64(s.Store.FileSize)/1e6, when(s.Store.Newest, time.Local))
	}
	rows = nil
	for _, in := range s.Errors[:min(len(s.Errors), 10)] {
		rows = append(rows, cells(when(in.Time, time.Local), in.Count, in.Site, in.Kind+" "+in.Name, in.Error))
	}
	a.section([]string{"recent errors", "times", "", "", ""}, rows)
}

func (a *app) showSite(site api.SiteStatus, running bool) {
	zone := zoneOf(site.Timezone)
	var rows [][]string
	if !running {
		for _, m := range site.Meters {
			rows = append(rows, cells(site.Name, m.Name, m.Model, m.Serial, when(m.LastReading, zone)))
		}
		a.section([]string{"site", "meter", "model", "serial", "last reading"}, rows)
		return
	}
	counts := count(int(site.Restarts), "restart")
	if site.DroppedAlarms > 0 {
		counts += ", " + count(int(site.DroppedAlarms), "alarm") + " dropped"
	}
	zoneName := cmp.Or(site.Timezone, "machine's zone")
	a.printf("\nsite %s (%s, %s): %s, %s", site.Name, site.Path, zoneName, site.State, counts)
	for _, m := range site.Meters {
		if state := string(m.State); m.Bus != "" {
			if !m.Polled {
				state = "not polled"
			}
			rows = append(rows, append(cells(m.Name, m.Model, m.Unit, state, when(m.LastReading, zone)), healthCells(m.Health)...))
		}
	}
	a.section(append([]string{"meter", "model", "unit", "state", "last reading"}, healthHeader...), rows)
	rows = nil
	for i, r := range append(site.Polls, site.Jobs...) {
		name, state := "job "+r.Name, string(r.State)
		if i < len(site.Polls) {
			name = "poll"
		}
		if r.Running {
			state += ", running"
		}
		rows = append(rows, cells(name, r.Cron, state, when(r.Last, zone), when(r.Next, zone), r.Runs, r.Failures, r.Skipped, r.Missed))
	}
	a.section([]string{"schedule", "cron", "state", "last", "next", "runs", "failures", "skipped", "missed"}, rows)
	rows = nil
	for _, t := range site.Targets {
		rows = append(rows, cells(t.Name, t.State, t.Backlog, time.Duration(t.Lag)*time.Second, t.Sent))
	}
	a.section([]string{"target", "state", "backlog", "lag", "sent"}, rows)
}
