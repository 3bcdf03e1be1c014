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

// echo returns what the bus's option says, or else what this connection has shown.
func (c *Conn) echo() echoState {
	switch c.Spec.Echo {
	case "on":
		return echoOn
	case "off":
		return echoOff
	}
	return c.line.echo
}

// noteMissingEcho comes after an exchange. If that ran to its end with no echo, and with too
// little noise to be a damaged one, the adapter does not echo.
func (c *Conn) noteMissingEcho(ctx context.Context) {
	l := c.line
	if l.echo != echoUnknown || !c.isOpen() || ctx.Err() != nil {
		return
	}
	if l.in.noise < len(l.out)/2 {
		l.echo = echoOff
	}
}

// learnEcho comes before a write whose reply is a copy of the request, and so
// cannot be told from an echo. A read can: it need not even be answered.
func (c *Conn) learnEcho(ctx context.Context, write *callState) error {
	if c.echo() != echoUnknown {
		return nil
	}
	read := frame.Request{Unit: write.Unit, Function: frame.ReadHolding, Address: write.Address, Count: 1}
	if write.Function.Bits() {
		read.Function = frame.ReadCoils
	}
	target := write.target
	_, err := c.exchange(ctx, &callState{Request: read, target: target, lastBefore: target.outstanding.latest})
	switch {
	case !c.isOpen() || ctx.Err() != nil:
		return err
	case c.echo() == echoUnknown:
		return problem.New(problem.BadReply, "%s is too noisy to tell whether the adapter echoes", c.Spec).
			WithHint("set echo=on or echo=off")
	}
	return nil
}
