package meter

import (
	"context"
	"slices"

	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/frame"
)

// liveness is what is known of the reads that a meter answers. It tells a dead meter from
// one that only ignores some reads.
type liveness struct {
	// lastAnswered is the latest of them. Its count is 0 if there has been none.
	lastAnswered frame.Request
	// silent says that the latest reading ended in silence.
	silent bool
	// searches counts the tries to find a read that it answers, so that each begins with another.
	searches int
	// given has the registers that the meter has given, joined where they touch. Those are
	// never taken for ones that it lacks.
	given []Span
	// ignoredInIdentify has the reads of its driver's identify step that it ignores.
	ignoredInIdentify []Span
}

func (l *liveness) hasAnswered() bool { return l.lastAnswered.Count > 0 }

func (l *liveness) hasGiven(s Span) bool {
	return slices.ContainsFunc(l.given, func(given Span) bool { return given.contains(s) })
}

// noteGiven is for a read that has brought registers.
func (l *liveness) noteGiven(r frame.Request) {
	l.lastAnswered = r
	if span := spanOf(r); !l.hasGiven(span) {
		l.given = merge(append(l.given, span))
	}
}

// Answers tells a meter of a read that it is known to answer.
func (m *Meter) Answers(r frame.Request) { m.liveness.lastAnswered = r }

// wake asks a meter that has been silent for one read, before anything else is sent that it
// would owe a reply to.
func (m *Meter) wake(ctx context.Context, c *client.Conn) error {
	m.liveness.searches++
	read, found := m.readToWakeWith(ctx, c)
	if !found {
		return nil
	}
	read.Unit = m.Unit
	err := c.Wake(ctx, read)
	if err == nil && !m.liveness.hasAnswered() {
		m.liveness.lastAnswered = read
	}
	return err
}

// readToWakeWith must not return a read that the meter ignores. So it is the one that was
// answered last or, now and then, in case that meter is gone, one of the model's in turn.
func (m *Meter) readToWakeWith(ctx context.Context, c *client.Conn) (_ frame.Request, found bool) {
	const modelsReadEvery = 16
	turn := m.liveness.searches
	if m.liveness.hasAnswered() {
		mayBeGone := c.ThoughtDead() && turn%modelsReadEvery == 0
		if !mayBeGone {
			return m.liveness.lastAnswered, true
		}
		turn /= modelsReadEvery
	}
	reads := m.Model.Knocks(ctx).All
	if len(reads) == 0 {
		return frame.Request{}, false
	}
	read := reads[turn%len(reads)]
	if c.Spec.WideRegisters && !read.Wide {
		read = spanOf(read).read(m.Unit, true)
	}
	return read, true
}

// stillAnswers reports whether a unit answers the read that the meter answered last.
func (m *Meter) stillAnswers(ctx context.Context, c *client.Conn, unit uint8) bool {
	read := m.liveness.lastAnswered
	read.Unit = unit
	return m.liveness.hasAnswered() && c.Knock(ctx, read) == nil
}

// answersSomeRow tries single rows from all over the table, until the meter answers one.
// It leaves out the span that has just met silence.
func (m *Meter) answersSomeRow(ctx context.Context, c *client.Conn, table *Table, silent Span) bool {
	const maxTries = 3
	rows := len(table.Fields)
	tries := min(maxTries, rows)
	first := m.liveness.searches
	m.liveness.searches++
	for i := range tries {
		f := table.Fields[(first+i*rows/tries)%rows]
		span := table.spanFor(f)
		if span == silent {
			continue
		}
		read := span.read(m.Unit, f.wide || c.Spec.WideRegisters)
		err := c.Knock(ctx, read)
		if err == nil {
			m.liveness.lastAnswered = read
			return true
		}
		if !client.Silent(err) {
			return false
		}
	}
	return false
}
