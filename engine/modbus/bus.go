package modbus

import (
	"context"
	"fmt"
	"maps"
	"sync/atomic"

	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/meter"
	"meterhost/engine/modbus/scan"
	"meterhost/engine/modbus/sim"
	"meterhost/engine/protocol"
	"meterhost/engine/transport"
	"meterhost/store/problem"
)

// bus is a client.Bus as a protocol.Bus.
type bus struct {
	protocol *Protocol
	client   *client.Bus
	needs    atomic.Pointer[protocol.Needs]
	// simulation is nil unless the bus leads to simulated meters.
	simulation *simulation
}

func (b *bus) Attach(ctx context.Context, d protocol.Declaration) (protocol.Meter, error) {
	device := &device{bus: b, name: d.Name, driver: driverOf(d.Model)}
	device.place.Store(&place{url: d.URL.(*url), unit: uint8(d.Address.Unit)})
	if err := checkOptions(device.driver, d); err != nil {
		return nil, err
	}
	if device.driver != nil {
		device.reader = b.readerFor(d)
	}
	if b.simulation != nil {
		return b.simulation.add(ctx, device, d)
	}
	return device, nil
}

func checkOptions(driver *meter.Model, d protocol.Declaration) error {
	onSim := d.URL.Port().Medium == transport.Simulated
	if driver == nil && onSim {
		return problem.Invalidf("sim:// needs a model to simulate")
	}
	if driver == nil {
		return nil
	}
	options := driver.Options
	if onSim {
		options = sim.Options(driver)
	}
	if err := options.Check("option", d.Options); err != nil {
		return fmt.Errorf("%s: %w", driver.Name, err)
	}
	return nil
}

// readerFor keeps what has been learned of a meter, if it is still in the same place.
func (b *bus) readerFor(d protocol.Declaration) *meter.Meter {
	if d.Earlier != nil && d.Earlier.Address() == d.Address && deviceOf(d.Earlier).bus == b {
		return deviceOf(d.Earlier).reader
	}
	driver := driverOf(d.Model)
	// The others are options of a simulated meter.
	driversOwn := maps.Clone(d.Options)
	maps.DeleteFunc(driversOwn, func(name string, _ any) bool {
		_, has := driver.Options[name]
		return !has
	})
	return &meter.Meter{Model: driver, Unit: uint8(d.Address.Unit), Options: driversOwn, Clock: b.protocol.clock}
}

func (b *bus) SetNeeds(needs protocol.Needs) { b.needs.Store(&needs) }

// lineSpec returns a URL's options with the pauses that all on the port need.
func (b *bus) lineSpec(u *url) busurl.Spec {
	needs := b.needs.Load()
	if needs == nil {
		return u.spec
	}
	return u.meeting(*needs)
}

// spec returns the options with which the bus is held for a URL.
func (b *bus) spec(u *url) busurl.Spec {
	spec := b.lineSpec(u)
	if b.protocol.ports == nil {
		// The simulated lines share one virtual clock, on which their waits would add up.
		spec.Gap = 0
		spec.UnitGap = 0
		spec.ConnectDelay = 0
		spec.AnyUnit = false
	}
	return spec
}

func (b *bus) ReadRound(
	ctx context.Context, meters []protocol.Meter, quantities []string, done func(int, protocol.Result, error),
) {
	stops := make([]client.Stop, len(meters))
	specs := make([]busurl.Spec, len(meters))
	for i, m := range meters {
		place := deviceOf(m).place.Load()
		specs[i] = b.spec(place.url)
		stops[i] = client.Stop{Spec: &specs[i], Unit: place.unit}
	}
	var result protocol.Result
	read := func(i int, c *client.Conn) (err error) {
		result, err = deviceOf(meters[i]).reader.Read(ctx, c, quantities)
		return err
	}
	b.client.Round(ctx, stops, read, func(i int, err error) {
		done(i, result, err)
		result = protocol.Result{} // the next meter may be passed over
	})
}

// Scan implements protocol.Scanner.
func (b *bus) Scan(ctx context.Context, s protocol.Search) (protocol.ScanResult, error) {
	builtIn, err := b.protocol.drivers.All()
	if err != nil {
		return protocol.ScanResult{}, err
	}
	var named []*meter.Model
	for i, m := range s.Drivers {
		// A user's driver is shown by its path, since that is how a script names it.
		driver := driverOf(m)
		renamed := &meter.Model{About: driver.About, Code: driver.Code}
		renamed.Name = s.Models[i]
		named = append(named, renamed)
	}
	return scan.Run(ctx, scan.Config{
		ScanRequest: s.ScanRequest,
		Client:      b.client,
		Spec:        b.spec(s.URL.(*url)),
		Clock:       b.protocol.clock,
		Named:       named,
		BuiltIn:     builtIn,
		Hosted:      s.Hosted,
		Progress:    s.Progress,
	})
}

func (b *bus) Health() protocol.Health { return b.client.Health() }

func (b *bus) Trouble() error { return b.client.Trouble() }

func (b *bus) Close() { b.client.Close() }
