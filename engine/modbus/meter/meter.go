package meter

import (
	"bytes"
	"context"
	"time"

	"meterhost/engine/clock"
	"meterhost/engine/modbus/client"
)

// Meter is one meter and what has been learned of it. Its methods take the bus
// that it is on, whose holder alone may call them.
type Meter struct {
	Model   *Model
	Unit    uint8
	Options map[string]any
	Clock   clock.Clock

	// identified says that facts, table and guards hold, as far as anyone has seen.
	identified   bool
	identifiedAt time.Duration
	facts        Facts
	table        *Table
	guards       []guard
	// doubts is what the bus said of the unit when they were learned.
	doubts uint64

	serial   serialNumber
	counter  trackedCounter
	liveness liveness
	learned  learnedLimits
	recent   []recentPlan
	// values belongs to the reading under way, and has an entry for each of the table's fields.
	values []fieldValue
}

// guard is registers that the table depends on, and what they held.
type guard struct {
	Span
	data []byte
}

func spansOf(guards []guard) (spans []Span) {
	for _, g := range guards {
		spans = append(spans, g.Span)
	}
	return spans
}

func (m *Meter) setPause(c *client.Conn) { c.Pause = time.Duration(m.Model.Pause) * time.Millisecond }

func (m *Meter) io(c *client.Conn) *IO {
	m.setPause(c)
	return &IO{Model: m.Model, Port: c, Spec: &c.Spec, Unit: m.Unit, Clock: m.Clock, meter: m, conn: c}
}

// identify learns what the table depends on.
func (m *Meter) identify(ctx context.Context, io *IO) error {
	m.identified = false
	facts, table, err := m.askDriver(ctx, io)
	if silence := io.assumedAbsent; silence != nil {
		// The meter had not answered yet when an optional read met silence. Once it is
		// known to be alive, the driver starts over, and then that silence is put to the test.
		alive := m.liveness.hasAnswered()
		if !alive && err == nil {
			alive = m.answersSomeRow(ctx, io.conn, table, Span{})
		}
		if !alive {
			return silence
		}
		facts, table, err = m.askDriver(ctx, io)
	}
	if err != nil {
		return err
	}
	if !bytes.Equal(facts, m.facts) {
		m.learned = learnedLimits{}
	}
	m.identified = true
	m.identifiedAt = m.Clock.Elapsed()
	m.facts = facts
	m.table = table
	m.guards = io.guards
	m.serial.known = false
	m.recent = nil
	return nil
}

func (m *Meter) askDriver(ctx context.Context, io *IO) (Facts, *Table, error) {
	io.guards = nil
	io.assumedAbsent = nil
	facts, err := m.Model.Identify(ctx, io, m.Options)
	if err != nil {
		return nil, nil, err
	}
	table, err := m.Model.Table(ctx, facts)
	return facts, table, err
}
