package main

import (
	"context"
	"os"
	"path/filepath"
	"time"

	"github.com/mattn/go-runewidth"
	"github.com/spf13/cobra"

	"meterhost/bindings"
	"meterhost/engine/api"
	"meterhost/engine/clock"
	"meterhost/engine/host"
	"meterhost/scripts"
	"meterhost/store/disk"
	"meterhost/store/period"
	"meterhost/store/problem"
)

// These are as scripts.Demo declares them.
const (
	demoSite = "harbour-street"
	demoZone = "Europe/Berlin"
)

type demoCommand struct {
	*app
	page pageFlags

	// month is the last one, which is billed.
	month period.Period
}

func (a *app) demo() *cobra.Command {
	c := &demoCommand{app: a}
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Do the whole job on simulated meters, with no set-up",
		Long: `Simulate a building on loopback, give it a history with a gap and a meter exchange, poll
it, and write last month's bill. All goes to a new temporary folder, or to an empty --data.`,
		Example: "  meterhost demo\n  meterhost demo --listen 8080",
		Args:    arguments(0, 0),
		RunE:    c.execute,
	}
	c.page.addFlags(cmd)
	return cmd
}

func (c *demoCommand) execute(cmd *cobra.Command, _ []string) (err error) {
	if err := c.page.prepare(); err != nil {
		return err
	}
	if err := c.chooseFolder(cmd.Flags().Changed("data")); err != nil {
		return err
	}
	ctx, stop := interruptible(cmd.Context())
	defer stop()
	if err := c.writeScript(); err != nil {
		return err
	}
	c.month, err = period.Parse("last-month", time.Now(), zoneOf(demoZone), 0)
	if err != nil {
		return err
	}
	meters, err := c.playHistory(ctx)
	if err != nil {
		return err
	}
	defer meters.close()
	if err := meters.listen(ctx); err != nil {
		return err
	}
	return c.hostSite(ctx, meters)
}

// chooseFolder never takes the default data folder, which may be a real site's.
func (c *demoCommand) chooseFolder(given bool) (err error) {
	if !given {
		c.data, err = os.MkdirTemp("", "meterhost-demo-")
		return err
	}
	entries, _ := os.ReadDir(c.data) // a missing folder is made later
	if len(entries) > 0 {
		return problem.Invalidf("%s is not empty", c.data).WithHint("the demo's readings must not mix with real ones")
	}
	return nil
}

func (c *demoCommand) scriptPath() string { return filepath.Join(c.data, "site.js") }

func (c *demoCommand) writeScript() error {
	if err := disk.MkdirAll(c.data, 0o750, nil); err != nil {
		return err
	}
	return writeText(c.scriptPath(), scripts.Demo)
}

// hostSite polls the meters and runs the jobs once, and shows the result. With --listen it goes on hosting.
func (c *demoCommand) hostSite(ctx context.Context, meters *demoMeters) error {
	log, err := newLogger(c.errOut, "warn", c.logFormat)
	if err != nil {
		return err
	}
	config := c.hostConfig(clock.System())
	config.Log = log
	config.Scripts = &bindings.Scripts{Env: meters.env}
	config.TrustClock = true
	meters.catchUp()
	return withLoadedHost(c.streams(ctx, nil, nil), config, []string{c.scriptPath()}, func(h loadedHost) error {
		if h.loadErr != nil {
			return h.loadErr
		}
		const withPolls, everyJob = true, ""
		if err := h.Once(ctx, withPolls, everyJob); err != nil {
			return err
		}
		if err := c.report(ctx, h.Host); err != nil {
			return err
		}
		if !c.page.wanted() {
			return nil
		}
		return c.serve(ctx, h, c.page, meters.catchUp)
	})
}

func (c *demoCommand) report(ctx context.Context, h *host.Host) error {
	session := h.Session()
	defer session.Close()
	if _, err := api.Begin.Call(ctx, session, api.Session{Site: demoSite}); err != nil {
		return err
	}
	if err := c.showLatest(ctx, session, h.Status().Sites[0].Meters); err != nil {
		return err
	}
	if err := c.showBill(ctx, session); err != nil {
		return err
	}
	today := api.Export[api.Query]{Path: "readings-today.csv", Of: api.Query{Period: "today"}}
	readings, err := api.ExportReadings.Call(ctx, session, today)
	c.section(nil, [][]string{
		{"site script", c.scriptPath()},
		{"readings", readings.Path},
		{"bill", filepath.Join(h.ExportDir, "bill-"+c.month.Label+".csv")}, // the script's job has written it
	})
	return err
}

func (c *demoCommand) showLatest(ctx context.Context, session api.Caller, meters []api.MeterStatus) error {
	var rows [][]string
	for _, m := range meters {
		latest, err := api.Latest.Call(ctx, session, m.Name)
		if err != nil {
			return err
		}
		if latest == nil { // it is in bills only
			continue
		}
		row := cells(m.Name, m.Model, m.Bus, m.Unit)
		for _, name := range []string{"voltage_l1", "power", "energy_import"} {
			value, _ := latest.Get(name) // every meter of the demo has them
			row = append(row, value.String())
		}
		rows = append(rows, row)
	}
	c.printf("Polled the simulated meters of %s just now:", demoSite)
	c.section([]string{"meter", "model", "bus", "unit", "V", "W", "kWh"}, rows)
	return nil
}

func (c *demoCommand) showBill(ctx context.Context, session api.Caller) error {
	const noteWidth = 70
	var query api.BillQuery
	query.Period = c.month.Label
	query.Issue = "monthly" // as the script's job has issued it
	bill, err := api.Billing.Call(ctx, session, query)
	if err != nil {
		return err
	}
	var rows [][]string
	for _, r := range bill.Rows {
		note := runewidth.Truncate(r.Note, noteWidth, "…")
		rows = append(rows, cells(r.Meter, r.Tags["tenant"], r.StartValue, r.EndValue, r.Consumption, r.Quality, note))
	}
	c.printf("\nThe bill for %s, with a gap at flat-2 and a meter exchange in the shop:", c.month.Label)
	c.section([]string{"meter", "tenant", "start", "end", "kWh", "quality", "note"}, rows)
	return nil
}
