package main

import (
	"cmp"
	"context"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/mattn/go-runewidth"
	"github.com/spf13/cobra"

	"meterhost/bindings"
	"meterhost/engine/api"
	"meterhost/engine/clock"
	"meterhost/engine/host"
	"meterhost/engine/modbus"
	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/sim/wire"
	"meterhost/engine/rehearsal"
	"meterhost/scripts"
	"meterhost/store/billing"
	"meterhost/store/disk"
	"meterhost/store/period"
	"meterhost/store/problem"
)

func (a *app) demo() *cobra.Command {
	var page listening
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Do the whole job on simulated meters, with no set-up",
		Long: `Simulate a building on loopback, give it a history with a gap and a meter exchange, poll
it, and write last month's bill. All goes to a new temporary folder, or to an empty --data.`,
		Example: "  meterhost demo\n  meterhost demo --listen 8080",
		Args:    arguments(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if err := page.check(); err != nil {
				return err
			}
			if !cmd.Flags().Changed("data") {
				a.data, err = os.MkdirTemp("", "meterhost-demo-")
			} else if entries, _ := os.ReadDir(a.data); len(entries) > 0 {
				err = problem.Invalidf("%s is not empty", a.data).WithHint("the demo's readings must not mix with real ones")
			}
			if err != nil {
				return err
			}
			ctx, stop := interruptible(cmd.Context())
			defer stop()
			return a.runDemo(ctx, page)
		},
	}
	page.addFlags(cmd)
	return cmd
}

const demoSite, demoZone = "harbour-street", "Europe/Berlin"

func (a *app) runDemo(ctx context.Context, page listening) error {
	script := filepath.Join(a.data, "site.js")
	if err := cmp.Or(disk.MkdirAll(a.data, 0o750, nil), writeText(script, scripts.Demo)); err != nil {
		return err
	}
	month, err := period.Parse("last-month", time.Now(), zoneOf(demoZone), 0)
	if err != nil {
		return err
	}
	// The meters keep the clock of the history, which from then on follows the real one.
	meterTime := clock.NewVirtual(month.Start.Add(-time.Second))
	follow := func() { meterTime.Advance(time.Since(meterTime.Now())) }
	byBus, err := a.demoHistory(ctx, script, meterTime, month)
	if err != nil {
		return err
	}
	c, env := a.config(clock.System()), []string{}
	for name, url := range map[string]string{"DEMO_LAN": "tcp://127.0.0.1:5020", "DEMO_RS485": "rtu+tcp://127.0.0.1:5021"} {
		spec, _ := busurl.Parse(url) // they are the script's defaults
		spec.Address = "127.0.0.1:0"
		server, err := wire.New(wire.Config{Clock: c.Clock, Devices: byBus[url]}).Listen(ctx, spec)
		if err != nil {
			return err
		}
		defer server.Close()
		env = append(env, name+"="+server.Spec.URL())
	}
	c.Scripts, c.TrustClock = &bindings.Scripts{Env: env}, true
	if c.Log, err = newLogger(a.errOut, "warn", a.logFormat); err != nil {
		return err
	}
	follow()
	return a.hosting(a.streams(ctx, nil, nil), c, []string{script}, func(h *host.Host, err error) error {
		if err == nil {
			err = h.Once(ctx, true, "")
		}
		if err == nil {
			err = a.showDemo(ctx, h, month)
		}
		if err != nil || page.Address == "" {
			return err
		}
		return a.serve(ctx, h, page, follow)
	})
}

// demoHistory fills the store from last month's start until now, and returns the
// simulated meters by bus.
func (a *app) demoHistory(ctx context.Context, script string, virtual *clock.Virtual, month period.Period) (_ map[string][]wire.Device, err error) {
	c := a.config(virtual)
	c.Log = slog.New(slog.DiscardHandler)
	c.ExportDir = filepath.Join(a.data, "scratch")
	c.Scripts = &bindings.Scripts{Env: []string{"DEMO_LAN=tcp://127.0.0.1:5020", "DEMO_RS485=rtu+tcp://127.0.0.1:5021"}}
	defer os.RemoveAll(c.ExportDir)
	h, err := rehearsal.New(c)
	if err != nil {
		return nil, err
	}
	defer func() { err = cmp.Or(err, h.Close()) }()
	if err := h.Load(ctx, []string{script}); err != nil {
		return nil, err
	}
	now := time.Now().Add(-time.Second)
	back := month.End.Add(min(7*time.Hour, now.Sub(month.End)))
	cues := slices.Concat(
		rehearsal.Exchange(ctx, "shop", month.Start.Add(13*24*time.Hour+10*time.Hour+20*time.Minute)),
		rehearsal.Outage("flat-2", month.End.Add(-30*time.Hour), back),
	)
	_, err = h.Play(api.WithStreams(ctx, api.Streams{Progress: a.progress}), now, cues)
	byBus := map[string][]wire.Device{}
	for _, m := range h.Status().Sites[0].Meters {
		if device, absent := h.Meter(m.Name); absent == nil {
			device.SetDead(false)
			byBus[m.Bus] = append(byBus[m.Bus], modbus.FarEnd(device))
		}
	}
	return byBus, err
}

func (a *app) showDemo(ctx context.Context, h *host.Host, month period.Period) error {
	session := h.Session()
	defer session.Close()
	if _, err := api.Begin.Call(ctx, session, api.Session{Site: demoSite}); err != nil {
		return err
	}
	var rows [][]string
	for _, m := range h.Status().Sites[0].Meters {
		latest, err := api.Latest.Call(ctx, session, m.Name)
		if err != nil {
			return err
		}
		if latest == nil {
			continue
		}
		row := cells(m.Name, m.Model, m.Bus, m.Unit)
		for _, name := range []string{"voltage_l1", "power", "energy_import"} {
			value, _ := latest.Get(name) // every meter of the demo has them
			row = append(row, value.String())
		}
		rows = append(rows, row)
	}
	a.printf("Polled the simulated meters of %s just now:", demoSite)
	a.section([]string{"meter", "model", "bus", "unit", "V", "W", "kWh"}, rows)
	var lastMonth billing.Query
	lastMonth.Period = month.Label
	bill, err := api.Billing.Call(ctx, session, lastMonth)
	if err != nil {
		return err
	}
	rows = nil
	for _, r := range bill.Rows {
		rows = append(rows, cells(r.Meter, r.Tags["tenant"], r.StartValue, r.EndValue, r.Consumption, r.Quality, runewidth.Truncate(r.Note, 70, "…")))
	}
	a.printf("\nThe bill for %s, with a gap at flat-2 and a meter exchange in the shop:", month.Label)
	a.section([]string{"meter", "tenant", "start", "end", "kWh", "quality", "note"}, rows)
	today := api.Export[api.Query]{Path: "readings-today.csv"}
	today.Of.Period = "today"
	readings, err := api.ExportReadings.Call(ctx, session, today)
	a.section(nil, [][]string{
		cells("site script", filepath.Join(a.data, "site.js")),
		cells("readings", readings.Path),
		cells("bill", filepath.Join(h.ExportDir, "bill-"+month.Label+".csv")),
	})
	return err
}
