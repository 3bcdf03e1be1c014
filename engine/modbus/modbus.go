// Package modbus puts Modbus behind the seam of package protocol. It joins the parts
// below it, and knows nothing of the host or of other protocols:
//
//	frame   requests and replies as bytes, in the three framings
//	busurl  a bus's URL and its options
//	client  one master on a line: pacing, retries, and which reply is whose
//	meter   a driver's register table, read plans and procedures that write
//	scan    the search for meters on a bus
//	sim     simulated meters, and under it the devices' side of a line
package modbus

import (
	"context"
	"fmt"
	"math"
	"slices"

	"meterhost/engine/clock"
	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/meter"
	"meterhost/engine/protocol"
	"meterhost/engine/transport"
	"meterhost/store/problem"
)

// Drivers loads the drivers of models.
type Drivers interface {
	// Load takes a built-in name or a path, and also returns the files that it read.
	Load(name string) (*meter.Model, []string, error)
	// All returns the built-in models.
	All() ([]*meter.Model, error)
}

// Protocol is Modbus.
type Protocol struct {
	clock   clock.Clock
	drivers Drivers
	// ports is nil if every bus is simulated.
	ports *client.Ports
}

// New returns Modbus on the machine's own ports and sockets.
func New(c clock.Clock, drivers Drivers) *Protocol {
	return NewOn(client.NewPorts(c, transport.Dial, transport.Locate), c, drivers)
}

// NewOn returns Modbus on some ports.
func NewOn(ports *client.Ports, c clock.Clock, drivers Drivers) *Protocol {
	return &Protocol{clock: c, drivers: drivers, ports: ports}
}

// HasScheme implements protocol.Protocol.
func (*Protocol) HasScheme(scheme string) bool { return busurl.HasScheme(scheme) }

// URLForms implements protocol.Protocol.
func (*Protocol) URLForms() string { return busurl.Forms }

// ParseURL implements protocol.Protocol.
func (*Protocol) ParseURL(text string) (protocol.URL, error) {
	spec, err := busurl.Parse(text)
	if err != nil {
		return nil, err
	}
	return &url{spec}, nil
}

// Address implements protocol.Protocol.
func (*Protocol) Address(given *protocol.Address) (protocol.Address, error) {
	if given == nil {
		return protocol.Address{Unit: 1}, nil
	}
	if given.Unit < 0 || given.Unit > math.MaxUint8 {
		return *given, problem.Invalidf("unit must be a whole number from 0 to %d, not %d", math.MaxUint8, given.Unit)
	}
	return *given, nil
}

// ModelNames implements protocol.Protocol.
func (p *Protocol) ModelNames() (names []string, _ error) {
	models, err := p.drivers.All()
	for _, m := range models {
		names = append(names, m.Name)
	}
	return names, err
}

// LoadModel implements protocol.Protocol.
func (p *Protocol) LoadModel(name string) (protocol.Model, []string, error) {
	driver, files, err := p.drivers.Load(name)
	if err != nil {
		return nil, files, err
	}
	return model{driver}, files, nil
}

// BusKey implements protocol.Protocol.
func (p *Protocol) BusKey(d protocol.Declaration) string {
	port := d.URL.Port()
	switch {
	case port.Medium == transport.Simulated:
		// Each meter on sim:// is alone on its line, and is the same meter after a reload.
		return fmt.Sprintf("sim %q %d %p %v", d.Name, d.Address.Unit, driverOf(d.Model), d.Options)
	case port.Medium == transport.Serial && p.ports != nil:
		// Two names that lead to one port now may not after a replug.
		return port.Address
	}
	return port.Endpoint()
}

// Open implements protocol.Protocol.
func (p *Protocol) Open(u protocol.URL) protocol.Bus {
	if p.ports == nil || u.Port().Medium == transport.Simulated {
		return p.openSimulated()
	}
	return &bus{protocol: p, client: p.ports.NewBus()}
}

// url is a busurl.Spec as a protocol.URL.
type url struct{ spec busurl.Spec }

// specOf returns the options of a URL that this protocol has parsed.
func specOf(u protocol.URL) busurl.Spec { return u.(*url).spec }

func (u *url) Port() transport.Spec { return u.spec.Port() }

func (u *url) Shortest() string { return u.spec.URL() }

func (u *url) Needs() protocol.Needs {
	s := &u.spec
	return protocol.Needs{Gap: s.Gap, UnitGap: s.UnitGap, ConnectDelay: s.ConnectDelay, RS485: s.RS485}
}

// meeting returns the URL's options, with pauses that also meet some other needs.
func (u *url) meeting(others protocol.Needs) busurl.Spec {
	needs := u.Needs().With(others)
	spec := u.spec
	spec.Gap = needs.Gap
	spec.UnitGap = needs.UnitGap
	spec.ConnectDelay = needs.ConnectDelay
	spec.RS485 = needs.RS485
	return spec
}

func (u *url) Over(base protocol.URL) protocol.URL {
	other, isModbus := base.(*url)
	if !isModbus {
		return u
	}
	return &url{u.spec.Over(other.spec)}
}

func (u *url) Fits(neighbour protocol.URL) bool {
	other, isModbus := neighbour.(*url)
	if !isModbus || u.spec.Framing != other.spec.Framing {
		return false
	}
	return u.spec.Medium != transport.Serial || u.spec.Line == other.spec.Line
}

// model is a driver as a protocol.Model.
type model struct{ driver *meter.Model }

// driverOf returns the driver of a model that this protocol has loaded, or nil for none.
func driverOf(m protocol.Model) *meter.Model {
	if m == nil {
		return nil
	}
	return m.(model).driver
}

func (m model) Name() string { return m.driver.Name }

func (m model) Quantities(ctx context.Context) (names []string) {
	quantities, _ := m.driver.Quantities(ctx) // with an error, only a meter can tell
	names = slices.Grow(names, len(quantities))
	for _, q := range quantities {
		names = append(names, q.Name)
	}
	return names
}
