package client

import (
	"context"
	"errors"

	"meterhost/engine/modbus/frame"
	"meterhost/engine/transport"
	"meterhost/store/problem"
)

// A Modbus TCP gateway that lags gives each request the reply to the one before, under the
// right ids. That shows as soon as two replies in a row should differ in length. While they
// all have one length, it does not show.

// lastingLag is after how many requests in a row that got earlier replies the user is told.
const lastingLag = 3

// lag is the signs that a gateway lags. They start anew with each reply that leaves nothing owed.
type lag struct {
	// suspected says that a frame has come which was not simply the answer to its request.
	suspected bool
	// count is of the requests that got an earlier one's reply and not their own.
	count   int
	trouble *problem.Error

	// lastRequest is the latest request whose reply was taken and left nothing owed.
	lastRequest frame.Request
	// unproven says that all replies have had one shape since the start, or since a reply that
	// may have been a copy was taken unchecked.
	unproven bool
	// needsProof says that those were replies to different reads, so values could have wrong names.
	needsProof bool
}

// noteInStep is for a reply that was taken, and left nothing owed.
func (l *lag) noteInStep(r frame.Request) {
	next := lag{lastRequest: r}
	isFirst := l.lastRequest.Count == 0
	stillOneShape := l.unproven && shapeOf(r) == shapeOf(l.lastRequest)
	if isFirst || stillOneShape {
		next.unproven = true
		next.needsProof = l.needsProof || !sameRead(r, l.lastRequest)
	}
	*l = next
}

// noteLag is for a request that got an earlier one's reply and not its own.
func (c *Conn) noteLag() {
	l := c.line
	l.seen.lag = true
	l.lag.count++
	if l.lag.count != lastingLag {
		return
	}
	const hint = "values are still checked, but slowly; raise timeout above the gateway's own, or restart the gateway"
	l.lag.trouble = problem.New(problem.BadReply, "%s answers requests with the replies to earlier ones", c.Spec).
		WithHint(hint)
}

// expectLaggingReplies comes before a request to a unit. A gateway that lags would pass on, as
// this unit's, the latest replies that the unit before it still owes. On a line with no sign
// of that, a silent unit costs its neighbour nothing.
func (c *Conn) expectLaggingReplies(target *unitState) {
	const latestRequests = 8
	l := c.line
	mayLag := l.lag.suspected || l.seen.lag || l.carriesSurplusReplies()
	if c.Spec.Framing != frame.TCP || !mayLag {
		return
	}
	previous := c.unit(l.lastUnit)
	if previous == target {
		return
	}
	for _, p := range previous.outstanding.pending {
		if previous.outstanding.latest-p.last < latestRequests {
			target.outstanding.assume(c.bus, p.shape, p.sentAt)
		}
	}
}

// proveNoLag comes after some reads of a unit. If a gateway that lags would not have shown in
// them, it makes one read of another length. If the gateway does lag, it puts those reads in doubt.
func (c *Conn) proveNoLag(ctx context.Context, unit uint8) {
	l := c.line
	isGateway := c.Spec.Framing == frame.TCP && c.Spec.Medium == transport.Network
	if !l.lag.needsProof || !isGateway || !c.isOpen() || !l.lag.lastRequest.Function.ReadsRegisters() {
		return
	}
	read := l.lag.lastRequest
	if read.Count == 1 {
		read.Count = 2
	} else {
		read.Count = 1
	}
	hadWrongLengths := l.seen.wrongLengths
	check := newCheck(read, c.unit(read.Unit))
	_, err := c.exchange(ctx, &check)
	l.lag.unproven = false
	l.lag.needsProof = false
	if check.exchange.gotEarlierReply || errors.Is(err, errMisfit) {
		l.seen.wrongLengths = hadWrongLengths // that was no wrong length, but the reply before
		c.unit(unit).doubts = c.bus.newVersion()
	}
}
