package client

import (
	"context"
	"slices"
	"time"

	"meterhost/engine/modbus/frame"
	"meterhost/engine/protocol"
	"meterhost/store/problem"
)

// Another master on the line, such as an inverter, gets replies that can pass for
// ours. It shows by its requests or, where a gateway keeps those from us, by replies
// that nobody owes. The client notes the shapes of those replies for each unit. A
// reply of such a shape proves nothing, and is taken only once it is confirmed.

const (
	// othersMemory is how long a shape counts as another master's. An inverter may
	// sleep through the night.
	othersMemory = 24 * time.Hour
	// othersQuiet is after how long without a sign another master needs no more attention.
	othersQuiet = 10 * time.Minute
	// othersCycle is how long it takes to hear all that an inverter or a wallbox asks for.
	othersCycle = 2 * time.Second
	// othersReplyTime is how long the line is left to another master's request.
	othersReplyTime = 250 * time.Millisecond
	// firstListen is how long a new line is heard before the first values from it count.
	firstListen = 500 * time.Millisecond
)

// otherMasters is what a port has heard of them.
type otherMasters struct {
	// trouble is nil until the first sign.
	trouble *problem.Error
	// named says that trouble tells of a request, and not only of a reply.
	named   bool
	heardAt time.Duration
	// learned changes with each new shape.
	learned uint64
	// waiting says that our next request should follow their next reply.
	waiting bool
	// listened says that the line has been heard for firstListen. Studied and copyStudied
	// say that it has been heard for othersCycle, after the first sign and the first copy.
	listened, studied, copyStudied bool
}

func (o *otherMasters) active(now time.Duration) bool {
	return o.trouble != nil && now-o.heardAt < othersQuiet
}

// trouble is what is wrong with the line, as of its latest frame.
func (p *port) trouble() *problem.Error {
	if p.others.active(p.quietFrom) {
		return p.others.trouble
	}
	return p.lag.trouble
}

type foreignShape struct {
	shape
	seenAt time.Duration
	// asked says that a request for such a reply has been seen.
	asked bool
}

// foreignShapes is the shapes of the replies that other masters get from one unit.
type foreignShapes []foreignShape

func (list foreignShapes) has(s shape, margin int, now time.Duration) bool {
	memory := othersMemory
	if s.refused() { // no such refusal can be believed meanwhile, so one stray must not last
		memory = othersQuiet
	}
	return slices.ContainsFunc(list, func(f foreignShape) bool { return f.like(s, margin) && now-f.seenAt < memory })
}

func (list *foreignShapes) add(s shape, now time.Duration) {
	asked := slices.ContainsFunc(*list, func(f foreignShape) bool { return f.shape == s && f.asked })
	*list = slices.DeleteFunc(*list, func(f foreignShape) bool { return f.shape == s || now-f.seenAt >= othersMemory })
	*list = slices.Delete(*list, 0, max(0, len(*list)+1-maxRemembered))
	*list = append(*list, foreignShape{s, now, asked})
}

// allAsked reports whether the requests for all replies like this can be seen.
func (list foreignShapes) allAsked(s shape, margin int) bool {
	return !slices.ContainsFunc(list, func(f foreignShape) bool { return f.like(s, margin) && !f.asked })
}

// isForeign reports whether another master gets replies of just this shape from a unit.
func (c *Conn) isForeign(from *peer, s shape) bool {
	return len(from.foreign) > 0 && from.foreign.has(s, 0, c.port.quietFrom)
}

// settles reports whether a reply shows that earlier ones have come. Any refusal of a
// function that another master uses may be that master's.
func (c *Conn) settles(from *peer, reply shape) bool {
	return !reply.refused() || !slices.ContainsFunc(from.foreign, func(f foreignShape) bool {
		return f.function == reply.function && c.port.quietFrom-f.seenAt < othersMemory
	})
}

// isShared reports whether the reply to a request could be confused with another master's.
func (c *Conn) isShared(to *peer, r frame.Request) bool {
	return len(to.foreign) > 0 && r.Function.Reads() && to.foreign.has(shapeOf(r), c.port.margin(), c.port.quietFrom)
}

const (
	othersCure = "give that master a line or a meter of its own"
	othersHint = "only confirmed values are stored, and polls are slower; " + othersCure
)

// noteForeignRequest accounts for a request that this client has not sent.
func (c *Conn) noteForeignRequest(r frame.Request) {
	o := &c.port.others
	if !o.named || !o.active(c.port.quietFrom) {
		o.named = true
		o.trouble = problem.New(problem.Conflict, "another master is on %s: it asks unit %d to %s", c.Spec, r.Unit, r).
			WithHint(othersHint)
	}
	c.noteForeign(r.Unit, shapeOf(r))
	shapes := c.peer(r.Unit).foreign
	shapes[len(shapes)-1].asked = true
	o.waiting = r.Unit != 0
	c.bus.count(r.Unit, func(h *protocol.Health) { h.ForeignRequests++ })
}

// noteForeignReply accounts for a reply that nobody here has asked for.
func (c *Conn) noteForeignReply(f frame.Frame) {
	o := &c.port.others
	if !o.active(c.port.quietFrom) {
		o.named = false
		o.trouble = problem.New(problem.Conflict,
			"another master seems to be on %s: unit %d sends replies that nobody here asked for (%s)",
			c.Spec, f.Unit, f.DescribeReply()).WithHint(othersHint)
	}
	c.noteForeign(f.Unit, replyShape(f))
}

func (c *Conn) noteForeign(unit uint8, s shape) {
	from, now := c.peer(unit), c.port.quietFrom
	c.port.others.heardAt = now
	news := !c.isForeign(from, s)
	if news {
		c.port.others.learned = c.bus.ports.numbers.Add(1)
	}
	if news && from.mayHaveTaken(s) {
		from.doubts = c.port.others.learned
		// If one of those was taken for ours, ours is still to come.
		for _, r := range from.answered {
			from.outstanding.assume(c.bus, shapeOf(r), now)
		}
	}
	from.foreign.add(s, now)
}

// Doubts returns a number that changes whenever it turns out that an earlier reply
// from a unit may not have been the answer to its request.
func (c *Conn) Doubts(unit uint8) uint64 {
	if c.port == nil {
		return 0
	}
	return c.peer(unit).doubts
}

// Vouch runs some reads of a unit. If it turns out that they may have got the replies to
// another master, or to earlier requests, it runs them again.
func (c *Conn) Vouch(ctx context.Context, unit uint8, reads func() error) error {
	const most = 4
	for range most {
		before := c.Doubts(unit)
		err := reads()
		if ctx.Err() == nil && c.heard != nil && c.port != nil {
			c.proveInStep(ctx, unit)
			c.listenForOthers(ctx, unit)
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if c.Doubts(unit) == before {
			return err
		}
	}
	return c.unconfirmable(unit)
}

// listenForOthers comes after some reads. If the last of them took another master's
// reply, its own comes now. On a line with no sign of one, only the first reads wait.
func (c *Conn) listenForOthers(ctx context.Context, unit uint8) {
	p := c.port
	o := &p.others
	// A Modbus TCP server passes on nothing unasked, so there is no first sign to wait for.
	if !o.listened && c.Spec.Framing != frame.TCP || len(c.peer(unit).foreign) > 0 {
		replyTime := c.Spec.Line.Time(p.in.lastFrame) + 2*c.bus.replyDelay(unit) + settled
		c.listen(ctx, unit, max(p.quietFrom+replyTime, p.openedAt+firstListen), nil)
		o.listened = p.link != nil
	}
	// To a master whose registers stand still, each reply looks like a copy of the one before.
	if o.trouble != nil && !o.studied || p.repeats && !o.copyStudied {
		c.listen(ctx, unit, c.bus.clock.Elapsed()+othersCycle, nil)
		o.studied = o.trouble != nil && p.link != nil
		o.copyStudied = p.repeats
	}
}

func (c *Conn) unconfirmable(unit uint8) error {
	return problem.New(problem.BadReply, "the replies of unit %d on %s cannot be told from those to another master",
		unit, c.Spec).WithHint(othersCure)
}
