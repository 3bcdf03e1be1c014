package client

import (
	"context"
	"errors"
	"time"

	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/protocol"
)

// settled is the silence that shows, after a reply went wrong, that no other is
// on its heels. USB adapters alone pause for 16 ms.
const settled = 60 * time.Millisecond

// tagged reports whether replies carry the transaction id of their request.
func (c *Conn) tagged() bool { return c.Spec.Framing == frame.TCP && !c.Spec.AnyTransaction }

// current reports whether a frame has the transaction id of the latest request, if it needs one.
func (c *Conn) current(f frame.Frame) bool {
	return !c.tagged() || f.Transaction == c.port.transaction
}

// addressed reports whether a frame's ids are those of the request in flight.
func (c *Conn) addressed(unit uint8, f frame.Frame) bool {
	return (f.Unit == unit || c.Spec.AnyUnit) && c.current(f)
}

func (c *Conn) send(ctx context.Context, k *call) error {
	if err := c.await(ctx, k); err != nil {
		return err
	}
	p := c.port
	p.transaction = max(p.transaction+1, 1) // never 0, which is what faulty devices answer with
	p.pdu = k.AppendPDU(p.pdu[:0])
	p.out = c.Spec.Framing.Append(p.out[:0], frame.Frame{Transaction: p.transaction, Unit: k.Unit, PDU: p.pdu})
	p.in.stray = 0
	p.in.flaw = frame.Noise
	p.in.echoDue = !k.Function.Mirrored() || c.echoes() == echoOn
	if c.trace != nil {
		c.tell(protocol.Sent, k.Unit, p.out, k.String())
	}
	c.bus.count(k.Unit, func(h *protocol.Health) { h.Requests++ })
	k.sent = true
	c.sent = true
	err := p.link.Write(p.out)
	p.lastUnit = k.Unit
	p.lastFunction = k.Function
	p.quietFrom = c.bus.clock.Elapsed() + c.Spec.Line.Time(len(p.out))
	p.unanswered++
	p.awaiting = true
	if err != nil {
		return c.broken(err)
	}
	return nil
}

// wait is what a call has met since its request was last sent.
type wait struct {
	// alone says that no other reply was owed when the request was sent.
	alone bool
	// unrivalled says that none like its own was.
	unrivalled bool
	// objection is the error to give should nothing better come.
	objection error
	// unexplained is a frame that may be the reply, gone wrong. If the right one
	// follows, it was another master's.
	unexplained *frame.Frame
	// earlier says that the reply to an earlier request has come under this one's ids.
	earlier bool
}

// exchange sends a request once and waits for its reply.
func (c *Conn) exchange(ctx context.Context, k *call) ([]byte, error) {
	p := c.port
	err := c.send(ctx, k)
	owed := &k.peer.outstanding
	k.wait = wait{alone: len(owed.pending) == 0, unrivalled: !owed.owes(shapeOf(k.Request), p.margin(), owed.sent)}
	if k.sent {
		owed.add(c.bus, k.Request, p.quietFrom)
	}
	if err != nil {
		return nil, err
	}
	k.sentAt = p.quietFrom
	replyTime := c.Spec.Line.Time(lineFraming(c.Spec).Size(k.ReplySize()))
	data, err := c.receive(ctx, k, k.sentAt+c.Spec.Timeout+replyTime)
	k.delay = p.quietFrom - k.sentAt - replyTime
	if err == nil && !k.shared {
		c.bus.timed(k.Unit, k.delay)
	}
	if p.echo == echoUnknown && p.link != nil && ctx.Err() == nil && p.in.stray < len(p.out)/2 {
		p.echo = echoOff
	}
	return data, err
}

func (c *Conn) receive(ctx context.Context, k *call, deadline time.Duration) ([]byte, error) {
	p := c.port
	latest := deadline + c.Spec.Timeout
	for final := false; !final; {
		until := deadline
		if p.in.flaw == frame.Damaged || errors.Is(k.objection, errMisfit) {
			until = min(until, p.quietFrom+settled+busurl.Silence(c.Spec.Line))
		}
		came, err := c.fill(ctx, until)
		if err != nil {
			return nil, err
		}
		final = !came || p.quietFrom > deadline
		for frame, ok := c.next(k.Unit, final); ok; frame, ok = c.next(k.Unit, final) {
			data, done, err := c.judge(k, frame)
			if done {
				return data, err
			}
			// Another's frame kept the line busy, which is not this unit's fault.
			deadline = min(deadline+c.Spec.Line.Time(p.in.taken), latest)
		}
	}
	return nil, c.giveUp(k)
}
