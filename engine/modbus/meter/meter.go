package meter

import (
	"bytes"
	"context"
	"encoding/json"
	"maps"
	"time"

	"meterhost/engine/clock"
	"meterhost/engine/modbus/client"
	"meterhost/store/problem"
)

// Meter is one meter and what has been learned of it. Its methods take the bus
// that it is on, whose holder alone may call them.
type Meter struct {
	Model   *Model
	Unit    uint8
	Options map[string]any
	Clock   clock.Clock

	// known says that facts, table and guards hold, as far as anyone has seen.
	known  bool
	facts  Facts
	table  *Table
	guards []guard
	// doubts is what the bus said of the unit when they were learned.
	doubts       uint64
	identifiedAt time.Duration

	serial  serialNumber
	watched watchedCounter
	life    life
	lessons lessons
	recent  []recentPlan
	slots   []slot
}

// guard is registers that the table depends on, and what they held.
type guard struct {
	Span
	data []byte
}

func (m *Meter) io(c *client.Conn) *IO {
	c.Pause = time.Duration(m.Model.Pause) * time.Millisecond
	return &IO{Model: m.Model, Port: c, Spec: &c.Spec, Unit: m.Unit, Clock: m.Clock, meter: m, conn: c}
}

// identify learns what the table depends on.
func (m *Meter) identify(ctx context.Context, io *IO) error {
	m.known = false
	facts, table, err := m.askDriver(ctx, io)
	if silence := io.assumedAbsent; silence != nil {
		// The meter had not answered yet when an optional read met silence. Once it is
		// known to be alive, the driver starts over, and then that silence is put to the test.
		if m.life.answered.Count == 0 && (err != nil || !m.searchRows(ctx, io.conn, table, Span{})) {
			return silence
		}
		facts, table, err = m.askDriver(ctx, io)
	}
	if err != nil {
		return err
	}
	if !bytes.Equal(facts, m.facts) {
		m.lessons = lessons{}
	}
	m.known = true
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

// Info returns the meter's identity, alarms and errors by name.
func (m *Meter) Info(ctx context.Context, c *client.Conn) (info map[string]any, _ error) {
	err := c.Vouch(ctx, m.Unit, func() (err error) {
		io := m.io(c)
		info, err = m.identity(ctx, io)
		if err != nil || !m.Model.Code.Has(StepInfo) {
			return err
		}
		more, err := m.object(ctx, StepInfo, io)
		maps.Copy(info, more)
		return err
	})
	return info, err
}

// identity identifies the meter afresh, and returns its model, variant and serial number.
func (m *Meter) identity(ctx context.Context, io *IO) (map[string]any, error) {
	if err := m.identify(ctx, io); err != nil {
		return nil, err
	}
	info := map[string]any{"model": m.Model.Name}
	var facts struct{ Variant string }
	if json.Unmarshal(m.facts, &facts) == nil && facts.Variant != "" {
		info["variant"] = facts.Variant
	}
	if f := m.table.Serial; f != nil {
		span := m.table.spanFor(f)
		read := span.read(io.Unit, f.wide || io.Spec.WideRegisters)
		data, err := io.request(ctx, read)
		if client.Silent(err) && m.life.answered.Count == 0 && m.searchRows(ctx, io.conn, m.table, span) {
			data, err = io.request(ctx, read)
		}
		if err != nil && !refusal(err) {
			return nil, err
		}
		if err == nil {
			if serial := f.decodeText(data, span.Start); serial != "" {
				info["serial"] = serial
			}
		}
	}
	return info, nil
}

// object runs a step that returns named values, and drops those that are null.
func (m *Meter) object(ctx context.Context, step Step, io *IO) (map[string]any, error) {
	text, err := m.Model.Code.Run(ctx, step, io, m.facts)
	if err != nil {
		return nil, err
	}
	var values map[string]any
	if err := json.Unmarshal(text, &values); err != nil {
		return nil, m.Model.blame(-1, string(step), problem.Invalidf("it must return an object"))
	}
	maps.DeleteFunc(values, func(_ string, v any) bool { return v == nil })
	return values, nil
}

// Recognise returns the identity of the meter if the driver can tell that it is
// of its model, and nil if it cannot. It only reads.
func (m *Meter) Recognise(ctx context.Context, c *client.Conn) (map[string]any, error) {
	code, io := m.Model.Code, m.io(c)
	if !code.Has(StepIdentify) && !code.Has(StepRecognise) {
		return nil, nil
	}
	info, err := m.identity(ctx, io)
	if err == nil && code.Has(StepRecognise) {
		var verdict json.RawMessage
		if verdict, err = code.Run(ctx, StepRecognise, io, m.facts); string(verdict) != "true" {
			info = nil
		}
	}
	if refusal(err) || problem.CodeOf(err) == problem.WrongModel {
		return nil, nil
	}
	return info, err
}
