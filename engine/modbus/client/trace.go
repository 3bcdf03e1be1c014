package client

import (
	"context"
	"fmt"
	"time"

	"meterhost/engine/modbus/frame"
)

// The directions of an Event.
const (
	Sent     = ">"
	Received = "<"
)

// Event is some bytes on a bus and what they were taken for.
type Event struct {
	Time      time.Time `json:"time"`
	Bus       string    `json:"bus"`
	Direction string    `json:"direction"`
	Unit      uint8     `json:"unit"`
	Hex       string    `json:"hex"`
	Meaning   string    `json:"meaning"`
	// Answer is set for a reply that was taken for a read's.
	Answer *Answer `json:"answer,omitempty"`
}

// Answer is a read with the registers or the refusal that it brought. Coils are 0 or 1.
type Answer struct {
	Function  frame.Function  `json:"function"`
	Address   uint16          `json:"address"`
	Count     uint16          `json:"count"`
	Words     []uint16        `json:"words,omitempty"`
	Exception frame.Exception `json:"exception,omitempty"`
}

func (e Event) String() string {
	return fmt.Sprintf("%s %s %s %s  (unit %d: %s)", e.Time.Format("15:04:05.000"), e.Bus, e.Direction, e.Hex, e.Unit, e.Meaning)
}

// Tracer is told of each event. Buses call it in parallel.
type Tracer func(Event)

type tracerKey struct{}

// WithTracer has the requests made under the returned context traced.
func WithTracer(ctx context.Context, t Tracer) context.Context {
	return context.WithValue(ctx, tracerKey{}, t)
}

// TracerOf returns the tracer of a context, or nil.
func TracerOf(ctx context.Context) Tracer {
	t, _ := ctx.Value(tracerKey{}).(Tracer)
	return t
}

func (c *Conn) tell(direction string, unit uint8, data []byte, meaning string) {
	if c.trace != nil {
		c.trace(c.event(direction, unit, data, meaning))
	}
}

func (c *Conn) event(direction string, unit uint8, data []byte, meaning string) Event {
	return Event{Time: c.bus.clock.Now(), Bus: c.Spec.Name(), Direction: direction, Unit: unit, Hex: fmt.Sprintf("% X", data), Meaning: meaning}
}

// tellAnswer traces the frame that the receiver has just found as a request's reply.
func (c *Conn) tellAnswer(r frame.Request, f frame.Frame) {
	if c.trace == nil {
		return
	}
	e := c.event(Received, f.Unit, c.port.in.buf[:c.port.in.taken], f.DescribeReply())
	if r.Function.Reads() {
		e.Answer = &Answer{Function: r.Function, Address: r.Address, Count: r.Count}
		if data, ok := f.Answers(r); ok {
			e.Answer.Words = r.Function.Items(data, int(r.Count))
		}
		e.Answer.Exception, _ = f.Exception()
	}
	c.trace(e)
}

// tellReply traces the frame that the receiver has just found.
func (c *Conn) tellReply(f frame.Frame, verdict string) {
	if c.trace == nil {
		return
	}
	meaning := f.DescribeReply()
	if verdict != "" {
		meaning += "; " + verdict
	}
	c.tell(Received, f.Unit, c.port.in.buf[:c.port.in.taken], meaning)
}
