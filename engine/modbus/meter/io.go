package meter

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"meterhost/engine/clock"
	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/frame"
	"meterhost/store/problem"
)

// Port takes requests, as a held bus does.
type Port interface {
	Do(context.Context, frame.Request) ([]byte, error)
	Probe(context.Context, frame.Request) ([]byte, error)
}

// IO is a driver's access to one meter.
type IO struct {
	Model *Model
	Port  Port
	// Spec and Unit follow the meter when a write moves it.
	Spec  *busurl.Spec
	Unit  uint8
	Clock clock.Clock

	// meter and conn are nil where the registers are only an image.
	meter *Meter
	conn  *client.Conn

	identifying bool
	// assumedAbsent is the silence of an optional read, from before the meter's first answer.
	assumedAbsent error
	// firstRequired is the first read that was not optional.
	firstRequired Span
	// ignored has the reads that the meter has proved to ignore.
	ignored []Span
	heard   bool
	guards  []guard
	// writing is nil unless the step at hand may write.
	writing *writing
}

// ReadOptions are the options of a driver's read.
type ReadOptions struct {
	Function frame.Function `json:"function"`
	// Watch makes the registers a guard: they are read again with every reading,
	// and a change has the meter identified anew.
	Watch bool `json:"watch"`
	// Optional turns a refusal into no data.
	Optional bool `json:"optional"`
	// Whole forbids reading in pieces.
	Whole bool `json:"whole"`
}

// refusal reports whether a meter has turned down a request for what it asks.
func refusal(err error) bool {
	e, ok := errors.AsType[frame.Exception](err)
	return ok && e <= frame.IllegalValue || errors.Is(err, errIgnored)
}

// Read returns registers, or coils as 0 and 1.
func (io *IO) Read(ctx context.Context, address, count uint16, o ReadOptions) ([]uint16, error) {
	span := Span{cmp.Or(o.Function, io.Model.Function, frame.ReadHolding), int(address), int(address) + int(count)}
	if !span.Function.Reads() {
		return nil, problem.Invalidf("%s is no read", span.Function)
	}
	if err := span.request(io.Unit).Check(); err != nil {
		return nil, err
	}
	if !o.Optional && io.firstRequired.len() == 0 {
		io.firstRequired = span
	}
	const short = 2
	piece := span.len()
	switch {
	case o.Whole || span.Function.Bits() || io.Spec.WideRegisters:
	case io.Spec.SingleReads:
		piece = short
	case piece > io.Spec.MaxRead:
		piece = max(io.Spec.MaxRead&^1, 1)
	}
	data, err := io.fetch(ctx, span, piece, o.Watch)
	if refusal(err) && o.Optional && o.Watch {
		data, err = io.fetch(ctx, span, piece, o.Watch) // what is missing cannot be watched, so make sure
	}
	if refusal(err) && piece > 2*short && !o.Whole && !span.Function.Bits() && !io.Spec.WideRegisters {
		data, err = io.fetch(ctx, span, short, o.Watch) // its limit may be lower than its manual's
	}
	switch {
	case o.Optional && refusal(err):
		return nil, nil
	case o.Optional && client.Silent(err) && io.mayAssumeAbsent():
		io.assumedAbsent = cmp.Or(io.assumedAbsent, err)
		return nil, nil
	case err != nil:
		return nil, err
	}
	return span.Function.Items(data, int(count)), nil
}

// mayAssumeAbsent reports whether identification may go on past a silence, to look for a
// register that the meter does answer.
func (io *IO) mayAssumeAbsent() bool {
	return io.identifying && io.meter != nil && !io.conn.Searching && io.meter.life.answered.Count == 0
}

// request makes one read. It tells a meter that ignores it from one that is dead.
func (io *IO) request(ctx context.Context, r frame.Request) ([]byte, error) {
	read := func() ([]byte, error) {
		if io.identifying {
			return io.Port.Probe(ctx, r)
		}
		return io.Port.Do(ctx, r)
	}
	m, c := io.meter, io.conn
	if m == nil {
		return read()
	}
	span := spanOf(r)
	if slices.Contains(io.ignored, span) {
		return nil, ignoredError(c, r)
	}
	if io.assumedAbsent != nil && m.life.answered.Count == 0 { // it is most likely dead, so once is enough
		if err := c.Knock(ctx, r); err != nil {
			return nil, err
		}
		m.life.answered = r
	}
	// How every value is decoded may rest on this, so the first verdict takes many rounds.
	rounds, retries := 5, c.Spec.Retries
	switch {
	case slices.Contains(m.life.ignored, span):
		rounds, retries = 0, 0
	case c.Searching || !io.identifying:
		rounds = 1
	}
	data, err := withRetries(c, retries, read)
	if client.Silent(err) && !m.life.hasGiven(span) && m.knock(ctx, c, r.Unit) {
		data, err = m.askAgain(ctx, c, r, rounds)
	}
	switch {
	case err == nil:
		io.heard = true
		m.life.noteAnswered(r)
		m.life.ignored = slices.DeleteFunc(m.life.ignored, func(s Span) bool { return s == span })
	case errors.Is(err, errIgnored):
		io.ignored = append(io.ignored, span)
		if io.identifying && rounds > 1 {
			m.life.ignored = append(m.life.ignored, span)
		}
	}
	return data, err
}

func (io *IO) fetch(ctx context.Context, span Span, piece int, watch bool) (data []byte, err error) {
	var guards []guard
	for start := span.Start; start < span.End; start += piece {
		part := Span{span.Function, start, min(start+piece, span.End)}
		reply, err := io.request(ctx, part.read(io.Unit, io.Spec.WideRegisters))
		if err != nil {
			return nil, err
		}
		data, guards = append(data, reply...), append(guards, guard{part, slices.Clone(reply)})
	}
	if watch && io.identifying && !span.Function.Bits() {
		io.guards = append(io.guards, guards...)
	}
	return data, nil
}

// Guards returns the registers that the identify step has asked to have watched.
func (io *IO) Guards() []Span { return spansOf(io.guards) }

func spansOf(guards []guard) (spans []Span) {
	for _, g := range guards {
		spans = append(spans, g.Span)
	}
	return spans
}

// Mismatch is the error for a meter that is not of the driver's model.
func (io *IO) Mismatch(why string) error {
	return problem.New(problem.WrongModel, "unit %d on %s is no %s (%s)", io.Unit, io.Spec, io.Model.Name, why).
		WithHint("`meterhost scan` tells the model")
}

// Offline is the error for an interface that answers but cannot reach its meter.
func (io *IO) Offline(why string) error {
	return problem.New(problem.Offline, "unit %d on %s has no readings: %s", io.Unit, io.Spec, why)
}

// Sleep waits with the bus held.
func (io *IO) Sleep(ctx context.Context, d time.Duration) error {
	if io.DryRun() {
		return nil
	}
	return io.Clock.Sleep(ctx, d)
}
