package client

import (
	"context"

	"meterhost/engine/modbus/frame"
	"meterhost/store/problem"
)

// echoState says whether the adapter hands back each request.
type echoState uint8

const (
	echoUnknown echoState = iota
	echoOff
	echoOn
)

func (c *Conn) echoes() echoState {
	switch c.Spec.Echo {
	case "on":
		return echoOn
	case "off":
		return echoOff
	}
	return c.port.echo
}

// learnEcho comes before a write whose reply is a copy of the request, and so
// cannot be told from an echo. A read can: it need not even be answered.
func (c *Conn) learnEcho(ctx context.Context, k *call) error {
	if c.echoes() != echoUnknown {
		return nil
	}
	read := frame.Request{Unit: k.Unit, Function: frame.ReadHolding, Address: k.Address, Count: 1}
	if k.Function.Bits() {
		read.Function = frame.ReadCoils
	}
	_, err := c.exchange(ctx, &call{Request: read, peer: k.peer, since: k.peer.outstanding.sent})
	switch {
	case c.port.link == nil || ctx.Err() != nil:
		return err
	case c.echoes() == echoUnknown:
		return problem.New(problem.BadReply, "%s is too noisy to tell whether the adapter echoes", c.Spec).WithHint("set echo=on or echo=off")
	}
	return nil
}
