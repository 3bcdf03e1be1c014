package meter

import (
	"context"
	"slices"

	"meterhost/engine/clock"
	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/frame"
)

// Knocks are reads that test whether a meter is there. A meter that ignores the registers
// it lacks answers only reads that suit its model.
type Knocks struct {
	// Essential has what the driver cannot do without. A meter of the model answers one of them.
	Essential []frame.Request
	// All adds some rows, in case the table is wrong.
	All []frame.Request
}

// Knocks returns the reads that suit the model. The caller must not change them.
func (m *Model) Knocks(ctx context.Context) Knocks {
	m.knocksOnce.Do(func() { m.knocks = m.findKnocks(context.WithoutCancel(ctx)) })
	return m.knocks
}

const maxKnocks = 4

// findKnocks has the driver identify a meter with no registers, to see what it cannot do without.
func (m *Model) findKnocks(ctx context.Context) Knocks {
	port := &refusingPort{}
	spec := busurl.Spec{Framing: frame.RTU, MaxRead: frame.MaxRegisters}
	io := &IO{Model: m, Port: port, Spec: &spec, Clock: clock.System()}
	facts, err := m.Identify(ctx, io, nil)
	if err != nil {
		reads := port.asked[:min(len(port.asked), maxKnocks)] // the driver wants one of several
		if io.firstRequired.len() > 0 {
			reads = []frame.Request{io.firstRequired.request(0)}
		}
		return Knocks{Essential: reads, All: reads}
	}
	table, err := m.Table(ctx, facts)
	if err != nil {
		return Knocks{}
	}
	reads := table.sampleReads()
	return Knocks{Essential: reads[:1], All: reads}
}

// sampleReads returns reads of single rows from all over the table, required ones if it has any.
func (t *Table) sampleReads() (reads []frame.Request) {
	rows := slices.DeleteFunc(slices.Clone(t.Fields), func(f *Field) bool { return f.optional })
	if len(rows) == 0 {
		rows = t.Fields
	}
	count := min(len(rows), maxKnocks)
	for i := range count {
		f := rows[i*len(rows)/count]
		reads = append(reads, t.spanFor(f).read(0, f.wide))
	}
	return reads
}

// refusingPort stands for a meter that has no registers.
type refusingPort struct{ asked []frame.Request }

func (p *refusingPort) Do(_ context.Context, r frame.Request) ([]byte, error) {
	if !slices.ContainsFunc(p.asked, func(earlier frame.Request) bool { return earlier.Address == r.Address }) {
		p.asked = append(p.asked, r)
	}
	return nil, frame.IllegalAddress
}

func (p *refusingPort) Probe(ctx context.Context, r frame.Request) ([]byte, error) {
	return p.Do(ctx, r)
}
