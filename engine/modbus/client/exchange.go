package client

import (
	"context"
	"errors"
	"time"

	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/protocol"
)

// settleTime is the silence that shows, after a reply went wrong, that no other follows
// right behind it. USB adapters alone pause for 16 ms.
const settleTime = 60 * time.Millisecond

// hasTransactionIDs reports whether replies carry the transaction id of their request.
func (c *Conn) hasTransactionIDs() bool { return c.Spec.Framing == frame.TCP && !c.Spec.AnyTransaction }

// hasCurrentID reports whether a frame has the transaction id of the latest request, if it needs one.
func (c *Conn) hasCurrentID(f frame.Frame) bool {
	return !c.hasTransactionIDs() || f.Transaction == c.line.transaction
}

// hasRequestIDs reports whether a frame's unit and transaction id are those of the request in flight.
func (c *Conn) hasRequestIDs(unit uint8, f frame.Frame) bool {
	return (f.Unit == unit || c.Spec.AnyUnit) && c.hasCurrentID(f)
}

// exchange sends a request once and waits for its reply.
func (c *Conn) exchange(ctx context.Context, call *callState) ([]byte, error) {
	l := c.line
	err := c.send(ctx, call)
	owed := &call.target.outstanding
	call.exchange = exchangeState{
		sentAt:           l.quietFrom,
		nothingOwed:      owed.isEmpty(),
		nothingAlikeOwed: !owed.owes(shapeOf(call.Request), l.margin(), owed.latest),
	}
	if call.mayHaveActed { // also after a write to the link that failed
		owed.add(c.bus, call.Request, l.quietFrom)
	}
	if err != nil {
		return nil, err
	}

	replyTime := c.Spec.Line.Time(serialFraming(c.Spec.Framing).Size(call.ReplySize()))
	earliestEnd := call.exchange.sentAt + replyTime
	data, err := c.awaitReply(ctx, call, earliestEnd+c.Spec.Timeout)
	call.exchange.replyDelay = l.quietFrom - earliestEnd
	if err == nil && !call.needsConfirming {
		c.bus.noteReplyDelay(call.Unit, call.exchange.replyDelay)
	}
	c.noteMissingEcho(ctx)
	return data, err
}

// send waits for the line to be free, and puts a request on it.
func (c *Conn) send(ctx context.Context, call *callState) error {
	if err := c.awaitSilence(ctx, call); err != nil {
		return err
	}
	l := c.line
	l.transaction = max(l.transaction+1, 1) // never 0, which is what faulty devices answer with
	l.pdu = call.AppendPDU(l.pdu[:0])
	l.out = c.Spec.Framing.Append(l.out[:0], frame.Frame{Transaction: l.transaction, Unit: call.Unit, PDU: l.pdu})
	l.in.noise = 0
	l.in.flaw = frame.Noise
	// The reply to some writes is a copy of the request, and must not be dropped as its echo.
	l.in.echoDue = !call.Function.Mirrored() || c.echo() == echoOn

	c.traceRequest(call)
	c.bus.count(call.Unit, func(h *protocol.Health) { h.Requests++ })
	call.mayHaveActed = true
	c.lastAsked = call.target
	err := c.bus.route.Link().Write(l.out)

	l.lastUnit = call.Unit
	l.lastFunction = call.Function
	l.quietFrom = c.now() + c.Spec.Line.Time(len(l.out))
	l.silentRequests++
	l.awaitingReply = true
	if err != nil {
		return c.dropBrokenLink(err)
	}
	return nil
}

// awaitReply judges each frame that comes, until one ends the exchange or the time is up.
func (c *Conn) awaitReply(ctx context.Context, call *callState, deadline time.Duration) ([]byte, error) {
	l := c.line
	latestDeadline := deadline + c.Spec.Timeout
	for {
		until := deadline
		replyWentWrong := l.in.flaw == frame.Damaged || errors.Is(call.exchange.fallbackErr, errMisfit)
		if replyWentWrong {
			until = min(until, l.quietFrom+settleTime+busurl.Silence(c.Spec.Line))
		}
		came, err := c.readBytes(ctx, until)
		if err != nil {
			return nil, err
		}
		final := !came || l.quietFrom > deadline
		for {
			f, found := c.nextReply(call.Unit, final)
			if !found {
				break
			}
			data, done, err := c.judge(call, f)
			if done {
				return data, err
			}
			// Another's frame kept the line busy, which is not this unit's fault.
			deadline = min(deadline+c.Spec.Line.Time(l.in.inUse), latestDeadline)
		}
		if final {
			return nil, c.giveUp(call)
		}
	}
}
