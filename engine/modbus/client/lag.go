package client

import (
	"context"
	"errors"

	"meterhost/engine/modbus/frame"
	"meterhost/engine/transport"
	"meterhost/store/problem"
)

// lag is the signs that a Modbus TCP gateway gives each request the reply to the one before.
type lag struct {
	// suspected says that a frame has come which was not simply the answer to its request,
	// since the last request that left nothing owed.
	suspected bool
	// times counts the requests that got an earlier one's reply and not their own, since then.
	times   int
	trouble *problem.Error

	// A gateway that is behind shows as soon as two replies in a row should differ in length.
	// Unproven says that this has not happened since the start, or since a reply that may
	// have been a copy was let pass. Risky says that values could have got wrong names since.
	unproven, risky bool
	// taken is the latest read whose reply was taken.
	taken frame.Request
}

// noteInStep is for a reply that was taken, and left nothing owed.
func (l *lag) noteInStep(r frame.Request) {
	next := lag{taken: r}
	if l.taken.Count == 0 || l.unproven && shapeOf(r) == shapeOf(l.taken) {
		next.unproven = true
		next.risky = l.risky || !sameRead(r, l.taken)
	}
	*l = next
}

// noteLag is for a request that got an earlier one's reply and not its own.
func (c *Conn) noteLag() {
	const lasting = 3
	l := &c.port.lag
	c.port.lags = true
	l.times++
	if l.times == lasting {
		l.trouble = problem.New(problem.BadReply, "%s answers requests with the replies to earlier ones", c.Spec).
			WithHint("values are still checked, but slowly; raise timeout above the gateway's own, or restart the gateway")
	}
}

// expectLag prepares a unit for the latest replies that the unit before it still owes,
// which a Modbus TCP gateway that is behind would pass on as this one's. On a line with no
// sign of that, a silent unit costs its neighbour nothing.
func (c *Conn) expectLag(k *call) {
	const latest = 8
	p := c.port
	if c.Spec.Framing != frame.TCP || !p.lag.suspected && !p.lags && !p.repeats && p.others.trouble == nil {
		return
	}
	before := c.peer(p.lastUnit)
	if before == k.peer {
		return
	}
	for _, pending := range before.outstanding.pending {
		if before.outstanding.sent-pending.last < latest {
			k.peer.outstanding.assume(c.bus, pending.shape, pending.sentAt)
		}
	}
}

// proveInStep comes after some reads whose replies were all of one length, so that a
// gateway which is behind would not have shown. It makes one read of another length.
func (c *Conn) proveInStep(ctx context.Context, unit uint8) {
	l := &c.port.lag
	if !l.risky || c.Spec.Framing != frame.TCP || c.Spec.Medium != transport.Network || c.port.link == nil {
		return
	}
	read := l.taken
	if !read.Function.Reads() || read.Function.Bits() {
		return
	}
	read.Count = 1
	if l.taken.Count == 1 {
		read.Count = 2
	}
	miscounts := c.port.miscounts
	k := &call{Request: read, peer: c.peer(read.Unit), proof: true}
	k.since = k.peer.outstanding.sent
	_, err := c.exchange(ctx, k)
	l.unproven = false
	l.risky = false
	if k.earlier || errors.Is(err, errMisfit) {
		c.port.miscounts = miscounts // that was no wrong length, but the reply before
		c.peer(unit).doubts = c.bus.ports.numbers.Add(1)
	}
}
