package meter

import (
	"context"
	"slices"

	"meterhost/engine/clock"
	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/frame"
)

// Knocks are reads for finding a meter that ignores the registers it lacks.
type Knocks struct {
	// Essential has what the driver cannot do without. A meter of the model answers one of them.
	Essential []frame.Request
	// All adds some rows, in case the table is wrong.
	All []frame.Request
}

// Knocks returns the model's. The caller must not change them.
func (m *Model) Knocks(ctx context.Context) Knocks {
	m.knocksOnce.Do(func() { m.knocks = m.findKnocks(context.WithoutCancel(ctx)) })
	return m.knocks
}

// findKnocks has the driver identify a meter with no registers, to see what it cannot do without.
func (m *Model) findKnocks(ctx context.Context) Knocks {
	const most = 4
	port := &refusingPort{}
	spec := busurl.Spec{Framing: frame.RTU, MaxRead: frame.MaxRegisters}
	io := &IO{Model: m, Port: port, Spec: &spec, Clock: clock.System()}
	facts, err := m.Identify(ctx, io, nil)
	if err != nil {
		reads := port.asked[:min(len(port.asked), most)] // the driver wants one of several
		if io.firstRequired.len() > 0 {
			reads = []frame.Request{io.firstRequired.request(0)}
		}
		return Knocks{Essential: reads, All: reads}
	}
	table, err := m.Table(ctx, facts)
	if err != nil {
		return Knocks{}
	}
	rows := slices.DeleteFunc(slices.Clone(table.Fields), func(f *Field) bool { return f.optional })
	if len(rows) == 0 {
		rows = table.Fields
	}
	var reads []frame.Request
	count := min(len(rows), most)
	for i := range count {
		f := rows[i*len(rows)/count]
		reads = append(reads, table.spanFor(f).read(0, f.wide))
	}
	return Knocks{Essential: reads[:1], All: reads}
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
