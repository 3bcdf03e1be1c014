package client

import (
	"context"
	"slices"

	"meterhost/engine/transport"
	"meterhost/store/problem"
)

// route is where a bus's name led when that was last looked up.
type route struct {
	port    *port
	address string
	// moving says that the port has changed, and has yet to be told of the line.
	moving bool
	// connection is the one that the name was seen to lead to.
	connection uint64

	// When a name comes to lead to another port, its line has mostly moved with it. So the
	// new port is told what was known at the old one.
	habits   habits
	lastUnit uint8
	pending  map[uint8][]pendingRequest
	others   otherMasters
	foreign  map[uint8]foreignShapes
}

// takePort waits for the turn at the port that the name leads to now. A serial port
// is looked up each time. A host's name is looked up for each connection, since an
// open one leads to the same device whatever becomes of the name.
func (c *Conn) takePort(ctx context.Context) error {
	r := &c.bus.route
	if r.port != nil {
		if err := c.waitForPort(ctx); err != nil {
			return err
		}
	}
	if c.port != nil && !r.moving && c.Spec.Medium != transport.Serial && r.address == c.Spec.Address {
		if c.port.link == nil || c.port.connection == r.connection {
			return nil
		}
	}
	_, err := c.locate(ctx)
	return err
}

// locate moves to the port that the name leads to, and closes a link there that
// leads elsewhere. It returns the name's endpoints.
func (c *Conn) locate(ctx context.Context) ([]string, error) {
	ports := c.bus.ports
	endpoints := ports.locate(ctx, c.Spec.Port())
	for c.port == nil || !slices.Contains(endpoints, c.port.endpoint) {
		if err := c.moveTo(ctx, endpoints); err != nil {
			return nil, err
		}
		if c.Spec.Medium == transport.Serial { // it may have moved on during the wait for the turn
			endpoints = ports.locate(ctx, c.Spec.Port())
		}
	}
	if !slices.Contains(endpoints, c.port.linkEndpoint) {
		c.port.hangUp()
	}
	r := &c.bus.route
	lentMeanwhile := c.port.lastUser != c.bus && c.port.connection != r.connection
	if r.moving || lentMeanwhile {
		c.handOver()
	}
	r.moving = false
	c.port.lastUser = c.bus
	r.address = c.Spec.Address
	r.connection = c.port.connection
	return endpoints, nil
}

// moveTo changes to the port of some endpoints, and waits for the turn there.
func (c *Conn) moveTo(ctx context.Context, endpoints []string) error {
	ports, r := c.bus.ports, &c.bus.route
	c.releasePort()
	if r.port != nil {
		// Device numbers are few and are used again. Network addresses need not be.
		ports.leave(r.port, c.Spec.Medium == transport.Serial)
	}
	r.port = ports.join(endpoints)
	r.moving = true
	return c.waitForPort(ctx)
}

// waitForPort waits for the turn at the route's port.
func (c *Conn) waitForPort(ctx context.Context) error {
	r := &c.bus.route
	if err := takeTurn(ctx, r.port.turn); err != nil {
		return err
	}
	c.port = r.port
	return nil
}

// releasePort gives up the turn at the port, if the holder has it.
func (c *Conn) releasePort() {
	p := c.port
	if p == nil {
		return
	}
	c.remember()
	if trouble := p.trouble(); trouble != c.bus.trouble.Load() {
		c.bus.trouble.Store(trouble)
	}
	c.port = nil
	p.turn <- struct{}{}
}

// remember notes what another port would have to know of the line.
func (c *Conn) remember() {
	r, p := &c.bus.route, c.port
	if !c.sent {
		return
	}
	c.sent = false
	r.habits = p.habits
	r.lastUnit = p.lastUnit
	known := c.peer(p.lastUnit)
	pending := append(r.pending[p.lastUnit][:0], known.outstanding.pending...)
	pending = slices.DeleteFunc(pending, func(p pendingRequest) bool { return p.sender != c.bus })
	if last := known.last.request; len(pending) == 0 && last.Function != 0 {
		// The new port will not know the last reply, and so could not tell a second copy of it.
		pending = append(pending, pendingRequest{shape: shapeOf(last), sentAt: known.last.at, sender: c.bus})
	}
	r.pending[p.lastUnit] = pending
	if r.others.learned != p.others.learned {
		r.foreign = map[uint8]foreignShapes{}
		for unit, known := range p.peers {
			r.foreign[unit] = slices.Clone(known.foreign)
		}
	}
	r.others = p.others
}

// handOver tells the port what the bus has learned at its last one.
func (c *Conn) handOver() {
	r, p := &c.bus.route, c.port
	p.addHabits(r.habits)
	p.lastUnit = r.lastUnit
	p.lag.suspected = len(r.pending) > 0
	for unit, pending := range r.pending {
		c.peer(unit).outstanding.inherit(c.bus, pending)
	}
	if r.others.trouble == nil {
		return
	}
	p.others = r.others
	p.others.learned = c.bus.ports.numbers.Add(1)
	for unit, shapes := range r.foreign {
		for _, f := range shapes {
			c.peer(unit).foreign.add(f.shape, r.others.heardAt)
		}
	}
}

// open makes sure of a link with the right line settings.
func (c *Conn) open(ctx context.Context) error {
	if c.port != nil && c.port.link != nil && c.linkSuits() {
		return nil
	}
	endpoints, err := c.locate(ctx)
	if err != nil {
		return err
	}
	if c.port.link != nil && c.linkSuits() {
		return nil // the name has moved to a port that is open
	}
	c.port.hangUp()
	err = c.dial(ctx, endpoints)
	c.dialFailed = err != nil
	if err != nil {
		return err
	}
	if err := c.bus.clock.Sleep(ctx, c.Spec.ConnectDelay); err != nil {
		c.port.hangUp() // the next holder must not find a link that is still deaf
		return err
	}
	return nil
}

func (c *Conn) linkSuits() bool {
	return c.Spec.Medium == transport.Network || c.port.linkLine == c.Spec.Line
}

func (c *Conn) dial(ctx context.Context, endpoints []string) error {
	b, p := c.bus, c.port
	link, err := b.ports.dial(ctx, c.Spec.Port())
	if err != nil {
		return err
	}
	endpoint, known := transport.EndpointOf(link)
	if !known {
		endpoint = p.endpoint
	}
	if c.Spec.Medium == transport.Serial && !slices.Contains(endpoints, endpoint) {
		_ = link.Close() // nothing was sent
		return problem.New(problem.Unreachable, "%s was replugged while it was being opened", c.Spec.Address)
	}
	p.link = link
	p.linkLine = c.Spec.Line
	p.linkEndpoint = endpoint
	p.connection = b.ports.numbers.Add(1)
	p.openedAt = b.clock.Elapsed()
	p.echo = echoUnknown
	p.unanswered = 0
	p.in = receiver{buf: p.in.buf[:0]}
	b.route.connection = p.connection
	b.mu.Lock()
	b.connects++
	b.mu.Unlock()
	return nil
}
