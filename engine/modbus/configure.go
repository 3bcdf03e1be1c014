package modbus

import (
	"context"
	"slices"

	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/meter"
	"meterhost/engine/protocol"
	"meterhost/engine/transport"
)

// This file makes a device protocol.Configurable.

func (d *device) Settings(ctx context.Context) (settings map[string]any, _ error) {
	err := d.hold(ctx, func(c *client.Conn) (err error) {
		settings, err = d.reader.Settings(ctx, c)
		return err
	})
	return settings, err
}

func (d *device) Configure(
	ctx context.Context, p protocol.Procedure, guard protocol.WriteGuard,
) (protocol.Outcome, error) {
	if err := d.driver.Settings.Check("setting", p.Values); err != nil {
		return protocol.Outcome{}, err
	}
	return d.perform(ctx, p, guard, func(c *client.Conn, w meter.Writes) (protocol.Outcome, error) {
		return d.reader.Configure(ctx, c, p.Values, w)
	})
}

func (d *device) Command(
	ctx context.Context, p protocol.Procedure, guard protocol.WriteGuard,
) (protocol.Outcome, error) {
	if err := d.driver.CheckCommand(p.Command, p.Values, p.Confirm || p.DryRun); err != nil {
		return protocol.Outcome{}, err
	}
	return d.perform(ctx, p, guard, func(c *client.Conn, w meter.Writes) (protocol.Outcome, error) {
		return d.reader.Command(ctx, c, p.Command, p.Values, w)
	})
}

// procedure is a maker's way to change a meter.
type procedure func(*client.Conn, meter.Writes) (protocol.Outcome, error)

// perform holds the bus through a whole procedure, and then follows the meter to where
// it has moved.
func (d *device) perform(
	ctx context.Context, p protocol.Procedure, guard protocol.WriteGuard, run procedure,
) (outcome protocol.Outcome, _ error) {
	if !p.DryRun {
		if err := guard.Allow(); err != nil {
			return outcome, err
		}
	}
	err := d.hold(ctx, func(c *client.Conn) (err error) {
		before := c.Spec
		outcome, err = run(c, d.writes(c, p.DryRun, guard))
		wrote := len(outcome.Frames) > 0 && !p.DryRun
		outcome.Moved = wrote && (outcome.Unit != int(d.reader.Unit) || c.Spec != before)
		if outcome.Moved && c.Spec.Address == before.Address {
			d.follow(uint8(outcome.Unit), c.Spec)
		}
		return err
	})
	return outcome, err
}

// writes says how a procedure is to write while it holds a bus.
func (d *device) writes(c *client.Conn, dryRun bool, guard protocol.WriteGuard) meter.Writes {
	here := c.Spec.Port()
	return meter.Writes{
		DryRun: dryRun,
		Audit: func(r frame.Request, send func() error) error {
			return guard.Audit(describeWrite(c.Spec, r), send)
		},
		Elsewhere: func(ctx context.Context, there busurl.Spec, use func(*client.Conn) error) error {
			if d.bus.leadsTo(ctx, here, there.Port()) {
				return use(c) // it is another name for the port that is being held
			}
			return guard.Visit(&url{there}, func(visited protocol.Bus, u protocol.URL) error {
				other := visited.(*bus)
				return other.client.Hold(ctx, other.spec(u.(*url)), use)
			})
		},
	}
}

// leadsTo reports whether the bus's own name, here, leads to the port of there.
func (b *bus) leadsTo(ctx context.Context, here, there transport.Spec) bool {
	if b.simulation != nil {
		return here.Endpoint() == there.Endpoint()
	}
	return slices.Contains(transport.Locate(ctx, here), there.Endpoint())
}

// follow notes that the meter has another unit or line settings on the same port. Only
// the holder of the bus may call it.
func (d *device) follow(unit uint8, now busurl.Spec) {
	spec := d.place.Load().url.spec
	spec.Line = now.Line
	spec.Framing = now.Framing
	d.place.Store(&place{url: &url{spec}, unit: unit})
	d.reader.Unit = unit
}

func describeWrite(spec busurl.Spec, r frame.Request) protocol.Write {
	return protocol.Write{Bus: spec.URL(), Request: r.String(), Frame: meter.Describe(spec.Framing, r)}
}
