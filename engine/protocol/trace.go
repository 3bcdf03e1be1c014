package protocol

import (
	"context"
	"fmt"
	"time"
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
	Address
	Hex     string `json:"hex"`
	Meaning string `json:"meaning"`
	// Answer is set for a reply that was taken for that to a read of registers.
	Answer *Answer `json:"answer,omitempty"`
}

func (e Event) String() string {
	at := e.Time.Format("15:04:05.000")
	return fmt.Sprintf("%s %s %s %s  (unit %d: %s)", at, e.Bus, e.Direction, e.Hex, e.Unit, e.Meaning)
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
