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
	// heard says that the meter has given registers.
	heard  bool
	guards []guard
	// procedure is nil unless the step at hand may write.
	procedure *procedure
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

// shortRead is the length of read that every meter is taken to allow: one value of 32 bits.
const shortRead = 2

// Read returns registers, or coils as 0 and 1. An optional read gives nil if the meter lacks them.
func (io *IO) Read(ctx context.Context, address, count uint16, o ReadOptions) ([]uint16, error) {
	function := cmp.Or(o.Function, io.Model.Function, frame.ReadHolding)
	if !function.Reads() {
		return nil, problem.Invalidf("%s is no read", function)
	}
	span := Span{function, int(address), int(address) + int(count)}
	if err := span.request(io.Unit).Check(); err != nil {
		return nil, err
	}
	if !o.Optional && io.firstRequired.len() == 0 {
		io.firstRequired = span
	}
	data, err := io.fetch(ctx, span, o)
	switch {
	case o.Optional && isRefusal(err):
		return nil, nil
	case o.Optional && client.Silent(err) && io.mayAssumeAbsent():
		if io.assumedAbsent == nil {
			io.assumedAbsent = err
		}
		return nil, nil
	case err != nil:
		return nil, err
	}
	return function.Items(data, int(count)), nil
}

// mayAssumeAbsent reports whether identification may go on past a silence, to look for a
// register that the meter does answer.
func (io *IO) mayAssumeAbsent() bool {
	return io.identifying && io.meter != nil && !io.conn.Searching && !io.meter.liveness.hasAnswered()
}

// fetch reads a span in pieces that suit the bus, and makes sure of a refusal.
func (io *IO) fetch(ctx context.Context, span Span, o ReadOptions) ([]byte, error) {
	divisible := !o.Whole && !span.Function.Bits() && !io.Spec.WideRegisters
	piece := span.len()
	if divisible && io.Spec.SingleReads {
		piece = shortRead
	} else if divisible && piece > io.Spec.MaxRead {
		evenLimit := io.Spec.MaxRead &^ 1 // which cuts no value of 32 bits in two
		piece = max(evenLimit, 1)
	}
	data, err := io.fetchPieces(ctx, span, piece, o.Watch)
	if isRefusal(err) && o.Optional && o.Watch {
		data, err = io.fetchPieces(ctx, span, piece, o.Watch) // what is missing cannot be watched, so make sure
	}
	if isRefusal(err) && divisible && piece > 2*shortRead {
		data, err = io.fetchPieces(ctx, span, shortRead, o.Watch) // its limit may be lower than its manual's
	}
	return data, err
}

func (io *IO) fetchPieces(ctx context.Context, span Span, piece int, watch bool) ([]byte, error) {
	var data []byte
	var guards []guard
	for start := span.Start; start < span.End; start += piece {
		part := Span{span.Function, start, min(start+piece, span.End)}
		reply, err := io.request(ctx, part.read(io.Unit, io.Spec.WideRegisters))
		if err != nil {
			return nil, err
		}
		data = append(data, reply...)
		guards = append(guards, guard{part, slices.Clone(reply)})
	}
	if watch && io.identifying && !span.Function.Bits() {
		io.guards = append(io.guards, guards...)
	}
	return data, nil
}

// request makes one read. It tells a meter that ignores it from one that is dead.
func (io *IO) request(ctx context.Context, r frame.Request) ([]byte, error) {
	m := io.meter
	if m == nil {
		return io.send(ctx, r)
	}
	span := spanOf(r)
	if slices.Contains(io.ignored, span) {
		return nil, ignoredError(io.conn, r)
	}
	if io.assumedAbsent != nil && !m.liveness.hasAnswered() { // it is most likely dead, so once is enough
		if err := io.conn.Knock(ctx, r); err != nil {
			return nil, err
		}
		m.liveness.lastAnswered = r
	}
	retries, rounds := io.effortFor(span)
	data, err := withRetries(io.conn, retries, func() ([]byte, error) { return io.send(ctx, r) })
	if client.Silent(err) && !m.liveness.hasGiven(span) && m.stillAnswers(ctx, io.conn, r.Unit) {
		data, err = m.askAgain(ctx, io.conn, r, rounds)
	}
	remembered := &m.liveness.ignoredInIdentify
	switch {
	case err == nil:
		io.heard = true
		m.liveness.noteGiven(r)
		*remembered = slices.DeleteFunc(*remembered, func(s Span) bool { return s == span })
	case errors.Is(err, errIgnored):
		io.ignored = append(io.ignored, span)
		if rounds == roundsInIdentify {
			*remembered = append(*remembered, span)
		}
	}
	return data, err
}

// effortFor returns the retries of a read, and the rounds after which it counts as ignored.
func (io *IO) effortFor(span Span) (retries, rounds int) {
	switch {
	case slices.Contains(io.meter.liveness.ignoredInIdentify, span):
		return 0, 0 // it has been proved before
	case io.identifying && !io.conn.Searching:
		return io.conn.Spec.Retries, roundsInIdentify
	}
	return io.conn.Spec.Retries, roundsElsewhere
}

func (io *IO) send(ctx context.Context, r frame.Request) ([]byte, error) {
	if io.identifying {
		return io.Port.Probe(ctx, r)
	}
	return io.Port.Do(ctx, r)
}

// Guards returns the registers that the identify step has asked to have watched.
func (io *IO) Guards() []Span { return spansOf(io.guards) }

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
