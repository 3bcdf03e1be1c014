package host

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"

	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/sim"
	"meterhost/engine/modbus/sim/wire"
	"meterhost/engine/transport"
)

// lines has the buses in use, across sites and sessions.
type lines struct {
	host  *Host
	mu    sync.Mutex
	byKey map[string]*line
	// ports has buses with different names take turns where they lead to one port.
	ports *client.Ports
	// serial has the lines of real serial ports, of which there are few.
	serial []*line
}

// line is a bus, and the meters on it. Each name of a serial port has a line of its own,
// since two names that lead to one port now may not after a replug.
type line struct {
	*client.Bus
	key, name string
	// named is the URL that the line was first named by.
	named busurl.Spec
	// These need the mutex of the lines.
	users []*device
	// needs has the pauses that any script has stated for the port. They bind all.
	needs busurl.Spec
	// wire and meters are set for a simulated line.
	wire   *wire.Line
	meters map[uint8]*sim.Meter
}

func (ls *lines) keyOf(d *device) string {
	switch {
	case d.spec.Medium == transport.Simulated:
		return fmt.Sprintf("sim %q %d %p %v", d.Name, d.unit, d.model, d.Options)
	case d.spec.Medium == transport.Serial && !ls.host.Simulate:
		return d.spec.Address
	}
	return d.spec.Port().Endpoint()
}

// join puts a device on its line. Unless it belongs to a hosted script, it inherits
// the options that its URL leaves out.
func (ls *lines) join(ctx context.Context, d *device) error {
	key := ls.keyOf(d)
	ls.mu.Lock()
	l := ls.byKey[key]
	if l == nil {
		l = ls.open(key, d.spec)
	}
	aliases := ls.aliases(l)
	if d.owner == nil {
		d.inherit(aliases)
	}
	d.line = l
	l.users = append(l.users, d)
	shareNeeds(aliases, d)
	ls.mu.Unlock()
	if l.wire == nil || d.Name == "" {
		return nil
	}
	err := ls.simulate(ctx, d)
	if err != nil {
		ls.leave(d)
	}
	return err
}

func (ls *lines) open(key string, spec busurl.Spec) *line {
	clock := ls.host.Clock
	l := &line{key: key, name: spec.Name(), named: spec}
	ls.byKey[key] = l
	if ls.host.Simulate || spec.Medium == transport.Simulated {
		l.wire = wire.New(wire.Config{Clock: clock})
		l.meters = map[uint8]*sim.Meter{}
		l.Bus = client.New(clock, l.wire.Dial)
		return l
	}
	if ls.ports == nil {
		ls.ports = client.NewPorts(clock, transport.Dial, transport.Locate)
	}
	l.Bus = ls.ports.NewBus()
	if spec.Medium == transport.Serial {
		ls.serial = append(ls.serial, l)
	}
	return l
}

// aliases returns a line, and then the others whose names lead to its port now. It needs the mutex.
func (ls *lines) aliases(l *line) []*line {
	all := []*line{l}
	if l.wire != nil || l.named.Medium != transport.Serial {
		return all
	}
	endpoint := l.named.Port().Endpoint()
	for _, other := range ls.serial {
		if other != l && other.named.Port().Endpoint() == endpoint {
			all = append(all, other)
		}
	}
	return all
}

// inherit takes the options that a device's URL leaves out from the first meter on its port.
func (d *device) inherit(aliases []*line) {
	for _, l := range aliases {
		if len(l.users) > 0 {
			d.spec = d.spec.Over(l.users[0].spec)
			return
		}
	}
}

// shareNeeds has the lines of one port keep the pauses of each other, and of a newcomer.
func shareNeeds(aliases []*line, newcomer *device) {
	var needs busurl.Spec
	if newcomer.owner != nil {
		needs = withNeeds(needs, newcomer.spec)
	}
	for _, l := range aliases {
		needs = withNeeds(needs, l.needs)
	}
	for _, l := range aliases {
		l.needs = needs
	}
}

// withNeeds returns s with the longer of each pause.
func withNeeds(s, needs busurl.Spec) busurl.Spec {
	s.Gap = max(s.Gap, needs.Gap)
	s.UnitGap = max(s.UnitGap, needs.UnitGap)
	s.ConnectDelay = max(s.ConnectDelay, needs.ConnectDelay)
	s.RS485 = s.RS485 || needs.RS485
	return s
}

// leave takes a device off its line, and closes the line after the last.
func (ls *lines) leave(d *device) {
	ls.mu.Lock()
	l := d.line
	l.users = slices.DeleteFunc(l.users, func(user *device) bool { return user == d })
	aliases := ls.aliases(l)
	var needs busurl.Spec
	for _, alias := range aliases {
		for _, user := range alias.users {
			if user.owner != nil {
				needs = withNeeds(needs, user.spec)
			}
		}
	}
	for _, alias := range aliases {
		alias.needs = needs
	}
	unused := len(l.users) == 0
	if unused {
		delete(ls.byKey, l.key)
		ls.serial = slices.DeleteFunc(ls.serial, func(other *line) bool { return other == l })
	}
	ls.mu.Unlock()
	if unused {
		l.Close()
	}
}

// place returns how to reach a device now.
func (ls *lines) place(d *device) (busurl.Spec, uint8, *line) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	s := withNeeds(d.spec, d.line.needs)
	if ls.host.Simulate {
		s.Gap, s.UnitGap, s.ConnectDelay, s.AnyUnit = 0, 0, 0, false // the lines share one clock, so their waits would add up
	}
	return s, d.unit, d.line
}

// hold lends a device's bus.
func (ls *lines) hold(ctx context.Context, d *device, use func(*client.Conn) error) error {
	spec, _, l := ls.place(d)
	return l.Hold(ctx, spec, use)
}

// visit lends the bus at an address that no meter has been declared on.
func (ls *lines) visit(ctx context.Context, spec busurl.Spec, use func(*client.Conn) error) error {
	d := &device{spec: spec}
	if err := ls.join(ctx, d); err != nil {
		return err
	}
	defer ls.leave(d)
	return ls.hold(ctx, d, use)
}

func (ls *lines) all() []*line {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	return slices.Collect(maps.Values(ls.byKey))
}

// samePort reports whether the address of there leads to the port of here.
func (ls *lines) samePort(ctx context.Context, here, there busurl.Spec) bool {
	if ls.host.Simulate || here.Medium == transport.Simulated {
		return here.Port().Endpoint() == there.Port().Endpoint()
	}
	return slices.Contains(transport.Locate(ctx, here.Port()), there.Port().Endpoint())
}

// polls reports whether a hosted script has a meter at a unit of a line's port.
func (ls *lines) polls(l *line, unit uint8) bool {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	return slices.ContainsFunc(ls.aliases(l), func(alias *line) bool {
		return slices.ContainsFunc(alias.users, func(d *device) bool { return d.owner != nil && d.unit == unit })
	})
}
