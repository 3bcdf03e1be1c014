package main

import (
	"context"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"time"

	"meterhost/bindings"
	"meterhost/engine/api"
	"meterhost/engine/clock"
	"meterhost/engine/modbus"
	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/sim/wire"
	"meterhost/engine/rehearsal"
	"meterhost/store/period"
)

// demoBuses has the variables from which scripts.Demo takes its buses, with their defaults.
var demoBuses = []struct{ variable, url string }{
	{"DEMO_LAN", "tcp://127.0.0.1:5020"},
	{"DEMO_RS485", "rtu+tcp://127.0.0.1:5021"},
}

// demoMeters are the simulated meters of the demo. The same ones first give its history
// and are then served on loopback, so that their counters go on from the stored values.
type demoMeters struct {
	clock *clock.Virtual
	// byBus has them by the default URL of their bus.
	byBus map[string][]wire.Device

	servers []*wire.Server
	// env tells the script where the servers are.
	env []string
}

// playHistory fills the store from last month's start until now.
func (c *demoCommand) playHistory(ctx context.Context) (*demoMeters, error) {
	meters := &demoMeters{clock: clockJustBefore(c.month.Start)}
	var env []string // in place of what the user's environment may say
	for _, bus := range demoBuses {
		env = append(env, bus.variable+"="+bus.url)
	}
	config := c.hostConfig(meters.clock)
	config.Log = slog.New(slog.DiscardHandler)
	config.Scripts = &bindings.Scripts{Env: env}
	config.ExportDir = filepath.Join(c.data, "scratch")
	defer os.RemoveAll(config.ExportDir)

	err := withRehearsal(ctx, config, []string{c.scriptPath()}, func(r *rehearsal.Rehearsal, loadErr error) error {
		if loadErr != nil {
			return loadErr
		}
		end := time.Now().Add(-time.Second)
		withProgress := api.WithStreams(ctx, api.Streams{Progress: c.progress})
		if _, err := r.Play(withProgress, end, demoFaults(ctx, c.month, end)); err != nil {
			return err
		}
		meters.takeFrom(r)
		return nil
	})
	return meters, err
}

// demoFaults has a meter exchanged in the middle of the month, and another silent over its end.
func demoFaults(ctx context.Context, month period.Period, historyEnd time.Time) []rehearsal.Cue {
	const day = 24 * time.Hour
	exchange := month.Start.Add(13*day + 10*time.Hour + 20*time.Minute)
	outageStart := month.End.Add(-30 * time.Hour)
	outageEnd := month.End.Add(7 * time.Hour)
	if outageEnd.After(historyEnd) {
		outageEnd = historyEnd
	}
	return slices.Concat(
		rehearsal.Exchange(ctx, "shop", exchange),
		rehearsal.Outage("flat-2", outageStart, outageEnd),
	)
}

func (d *demoMeters) takeFrom(r *rehearsal.Rehearsal) {
	d.byBus = map[string][]wire.Device{}
	for _, m := range r.Status().Sites[0].Meters {
		simulated, err := r.Meter(m.Name)
		if err != nil { // it is in bills only
			continue
		}
		simulated.SetDead(false)
		d.byBus[m.Bus] = append(d.byBus[m.Bus], modbus.FarEnd(simulated))
	}
}

// listen serves each bus on a free port.
func (d *demoMeters) listen(ctx context.Context) error {
	for _, bus := range demoBuses {
		spec, _ := busurl.Parse(bus.url) // it is a constant
		spec.Address = "127.0.0.1:0"
		line := wire.New(wire.Config{Clock: clock.System(), Devices: d.byBus[bus.url]})
		server, err := line.Listen(ctx, spec)
		if err != nil {
			return err
		}
		d.servers = append(d.servers, server)
		d.env = append(d.env, bus.variable+"="+server.Spec.URL())
	}
	return nil
}

// catchUp moves the meters' clock on to the real time.
func (d *demoMeters) catchUp() { d.clock.Advance(time.Since(d.clock.Now())) }

func (d *demoMeters) close() {
	for _, server := range d.servers {
		server.Close()
	}
}
