package client

import (
	"slices"
	"time"

	"meterhost/engine/modbus/frame"
	"meterhost/engine/protocol"
	"meterhost/store/problem"
)

// Another master on the line, such as an inverter, gets replies that can pass for
// ours. It shows by its requests or, where a gateway keeps those from us, by replies
// that nobody owes. Such frames are called foreign. The client notes their shapes for each
// unit. A reply of such a shape proves nothing, and is taken only once it is confirmed.

const (
	// foreignShapeLasts is how long a shape counts as another master's. An inverter may
	// sleep through the night.
	foreignShapeLasts = 24 * time.Hour
	// masterGoneAfter is after how long without a sign another master needs no more attention.
	masterGoneAfter = 10 * time.Minute
	// masterCycle is how long it takes to hear all that an inverter or a wallbox asks for.
	masterCycle = 2 * time.Second
	// masterReplyTime is how long the line is left to another master's request.
	masterReplyTime = 250 * time.Millisecond
	// firstListen is how long a new line is heard before the first values from it count.
	firstListen = 500 * time.Millisecond
)

const (
	separateMastersHint = "give that master a line or a meter of its own"
	otherMasterHint     = "only confirmed values are stored, and polls are slower; " + separateMastersHint
)

// otherMasters is what has been heard of them on a line.
type otherMasters struct {
	// trouble is nil until the first sign.
	trouble *problem.Error
	// troubleNamesRequest says that trouble tells of a request, and not only of a reply.
	troubleNamesRequest bool
	lastHeardAt         time.Duration
	// shapesVersion changes with each new foreign shape of any unit.
	shapesVersion uint64
	// replyDue says that our next request should wait for their next reply.
	replyDue bool

	// listenedAtStart says that the line has been heard for firstListen.
	listenedAtStart bool
	// listenedAfterSign says that it has been heard for masterCycle since the first sign.
	listenedAfterSign bool
	// listenedAfterCopy says the same of the first copy.
	listenedAfterCopy bool
}

func (m *otherMasters) everHeard() bool { return m.trouble != nil }

func (m *otherMasters) active(now time.Duration) bool {
	return m.everHeard() && now-m.lastHeardAt < masterGoneAfter
}

type foreignShape struct {
	shape
	seenAt time.Duration
	// requestSeen says that a request for such a reply has been seen.
	requestSeen bool
}

// foreignShapes is the shapes of the replies that other masters get from one unit, oldest first.
type foreignShapes []foreignShape

func (list foreignShapes) has(s shape, margin int, now time.Duration) bool {
	lasts := foreignShapeLasts
	if s.isRefusal() { // no such refusal can be believed meanwhile, so one stray must not last
		lasts = masterGoneAfter
	}
	return slices.ContainsFunc(list, func(f foreignShape) bool { return f.isLike(s, margin) && now-f.seenAt < lasts })
}

// allRequestsSeen reports whether the requests for all replies like this can be seen.
func (list foreignShapes) allRequestsSeen(s shape, margin int) bool {
	return !slices.ContainsFunc(list, func(f foreignShape) bool { return f.isLike(s, margin) && !f.requestSeen })
}

// add enters a shape as the newest, and drops those that are too old or too many.
func (list *foreignShapes) add(newest foreignShape) {
	if slices.ContainsFunc(*list, func(f foreignShape) bool { return f.shape == newest.shape && f.requestSeen }) {
		newest.requestSeen = true
	}
	kept := slices.DeleteFunc(*list, func(f foreignShape) bool {
		return f.shape == newest.shape || newest.seenAt-f.seenAt >= foreignShapeLasts
	})
	if len(kept) == maxRemembered {
		kept = slices.Delete(kept, 0, 1)
	}
	*list = append(kept, newest)
}

// isForeign reports whether another master gets replies of just this shape from a unit.
func (c *Conn) isForeign(from *unitState, s shape) bool {
	return from.foreign.has(s, 0, c.line.quietFrom)
}

// resemblesForeign reports whether the reply to a request could be confused with another master's.
func (c *Conn) resemblesForeign(target *unitState, r frame.Request) bool {
	if len(target.foreign) == 0 || !r.Function.Reads() {
		return false
	}
	return target.foreign.has(shapeOf(r), c.line.margin(), c.line.quietFrom)
}

// mayBeForeignRefusal reports whether a reply refuses a function that another master uses. It
// may then be that master's, and so does not show that our earlier requests are over.
func (c *Conn) mayBeForeignRefusal(from *unitState, reply shape) bool {
	return reply.isRefusal() && slices.ContainsFunc(from.foreign, func(f foreignShape) bool {
		return f.function == reply.function && c.line.quietFrom-f.seenAt < foreignShapeLasts
	})
}

// noteForeignRequest accounts for a request that this client has not sent.
func (c *Conn) noteForeignRequest(r frame.Request) {
	m := &c.line.masters
	if !m.troubleNamesRequest || !m.active(c.line.quietFrom) {
		m.troubleNamesRequest = true
		m.trouble = problem.New(problem.Conflict, "another master is on %s: it asks unit %d to %s", c.Spec, r.Unit, r).
			WithHint(otherMasterHint)
	}
	c.noteForeignShape(r.Unit, foreignShape{shape: shapeOf(r), seenAt: c.line.quietFrom, requestSeen: true})
	m.replyDue = r.Unit != 0 // nobody answers a broadcast
	c.bus.count(r.Unit, func(h *protocol.Health) { h.ForeignRequests++ })
}

// noteForeignReply accounts for a reply that nobody here has asked for.
func (c *Conn) noteForeignReply(f frame.Frame) {
	m := &c.line.masters
	if !m.active(c.line.quietFrom) {
		const format = "another master seems to be on %s: unit %d sends replies that nobody here asked for (%s)"
		m.troubleNamesRequest = false
		m.trouble = problem.New(problem.Conflict, format, c.Spec, f.Unit, f.DescribeReply()).WithHint(otherMasterHint)
	}
	c.noteForeignShape(f.Unit, foreignShape{shape: replyShape(f), seenAt: c.line.quietFrom})
}

// noteForeignShape puts a unit's earlier replies in doubt, if the shape is new and may have been theirs.
func (c *Conn) noteForeignShape(unit uint8, f foreignShape) {
	from, m := c.unit(unit), &c.line.masters
	m.lastHeardAt = f.seenAt
	isNew := !c.isForeign(from, f.shape)
	if isNew {
		m.shapesVersion = c.bus.newVersion()
	}
	if isNew && from.mayHaveGiven(f.shape) {
		from.doubts = m.shapesVersion
		// If a foreign reply was taken for ours, ours is still to come.
		for _, r := range from.answered {
			from.outstanding.assume(c.bus, shapeOf(r), f.seenAt)
		}
	}
	from.foreign.add(f)
}

func (c *Conn) unconfirmableError(unit uint8) error {
	const format = "the replies of unit %d on %s cannot be told from those to another master"
	return problem.New(problem.BadReply, format, unit, c.Spec).WithHint(separateMastersHint)
}
