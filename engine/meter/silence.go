package meter

import (
	"context"
	"errors"
	"slices"
	"time"

	"meterhost/engine/bus"
	"meterhost/engine/modbus"
	"meterhost/store/problem"
)

// Some meters do not refuse a read of a register that they lack, but stay silent. That
// looks like a dead meter or a lost frame. So a read counts as ignored only if the meter
// answers another one, stays silent again, and then answers the other one again.

// errIgnored marks a read that a live meter does not answer. It counts as a refusal.
var errIgnored = errors.New("answers other reads, but ignores the one")

func ignoredError(c *bus.Conn, r modbus.Request) error {
	return problem.New(problem.Timeout, "unit %d on %s %w to %s", r.Unit, c.Spec, errIgnored, r).
		WithHint("it seems to lack that register, so check the model and the address")
}

// maxKnocks is how many rows are tried in one search.
const maxKnocks = 3

// life is what is known of the reads that a meter answers.
type life struct {
	// answered is the latest of them. Its count is 0 if there has been none.
	answered modbus.Request
	// selective says that the meter has ignored a read.
	selective bool
	// searches counts the tries to find one, so that each begins with another.
	searches int
}

// Answers tells a meter of a read that it is known to answer.
func (m *Meter) Answers(r modbus.Request) { m.life.answered = r }

// wake is the one try of a meter that is thought dead. It must not be spent on a read that
// the meter ignores. So it is the read that was answered last or, now and then, in case
// that meter is gone, one of those that the model offers.
func (m *Meter) wake(ctx context.Context, c *bus.Conn) error {
	const offeredEvery = 16
	m.life.searches++
	read := m.life.answered
	turn := m.life.searches
	if read.Count > 0 {
		turn /= offeredEvery
	}
	if read.Count == 0 || m.life.searches%offeredEvery == 0 {
		offered := m.Model.Knocks(ctx).All
		if len(offered) == 0 {
			return nil
		}
		read = offered[turn%len(offered)]
		if c.Spec.WideRegisters && !read.Wide {
			read = Span{read.Function, int(read.Address), int(read.Address + read.Count)}.read(m.Unit, true)
		}
	}
	read.Unit = m.Unit
	err := c.Knock(ctx, read)
	if err == nil && m.life.answered.Count == 0 {
		m.life.answered = read
	}
	if c.ThoughtDead() {
		return err
	}
	return nil
}

// knock reports whether a unit answers the read that the meter answered last.
func (m *Meter) knock(ctx context.Context, c *bus.Conn, unit uint8) bool {
	read := m.life.answered
	read.Unit = unit
	return read.Count > 0 && c.Knock(ctx, read) == nil
}

// searchRows tries single rows from all over the table, until the meter answers one.
func (m *Meter) searchRows(ctx context.Context, c *bus.Conn, table *Table, silent Span) bool {
	rows := len(table.Fields)
	knocks := min(maxKnocks, rows)
	first := m.life.searches
	m.life.searches++
	for i := range knocks {
		f := table.Fields[(first+i*rows/knocks)%rows]
		span := table.aligned(f.Need, f.alone)
		if span == silent {
			continue
		}
		read := span.read(m.Unit, f.wide || c.Spec.WideRegisters)
		err := c.Knock(ctx, read)
		if err == nil {
			m.life.answered = read
		}
		if !bus.Silent(err) {
			return err == nil
		}
	}
	return false
}

// askAgain repeats a read that met silence, now that the meter has shown life. The error
// is errIgnored if the meter stays silent for it and is still alive afterwards.
func (m *Meter) askAgain(ctx context.Context, c *bus.Conn, r modbus.Request) ([]byte, error) {
	data, err := withRetries(c, 1, func() ([]byte, error) { return c.Do(ctx, r) })
	if bus.Unanswered(err) && m.knock(ctx, c, r.Unit) {
		m.life.selective = true
		return nil, ignoredError(c, r)
	}
	return data, err
}

// withRetries makes a read with no more than so many retries.
func withRetries(c *bus.Conn, retries int, read func() ([]byte, error)) ([]byte, error) {
	usual := c.Spec.Retries
	defer func() { c.Spec.Retries = usual }()
	c.Spec.Retries = min(usual, retries)
	return read()
}

// ignoredRead is registers that a meter ignores.
type ignoredRead struct {
	Span
	askedAt time.Duration
}

// ask makes the read of a step. Registers that the meter is known to ignore are asked
// for only now and then, since each time costs a time-out.
func (r *pass) ask(ctx context.Context, s *step) ([]byte, error) {
	request := r.requestOf(s)
	read := func() ([]byte, error) {
		if s.exact || s.checks() && len(s.fields) == 0 || r.conn.Spec.SingleReads {
			return r.conn.Do(ctx, request)
		}
		return r.conn.ReadValues(ctx, request)
	}
	i := slices.IndexFunc(r.lessons.ignored, func(known ignoredRead) bool { return known.Span == s.Span })
	if i < 0 {
		data, err := read()
		if bus.Silent(err) && r.showsLife(ctx, s) {
			return r.askAgain(ctx, r.conn, request)
		}
		return data, err
	}
	known, now := &r.lessons.ignored[i], r.Clock.Elapsed()
	if now-known.askedAt >= serialAge {
		known.askedAt = now
		if data, err := withRetries(r.conn, 0, read); !bus.Silent(err) {
			return data, err
		}
		r.knock(ctx, r.conn, r.Unit) // so that the silence does not count against the meter
	}
	return nil, ignoredError(r.conn, request)
}

// showsLife reports whether a meter that was silent for a step answers another read.
func (r *pass) showsLife(ctx context.Context, s *step) bool {
	if r.heard {
		return r.mayLearn() && r.knock(ctx, r.conn, r.Unit)
	}
	if r.life.answered.Count > 0 && r.silentAt != s.Span && !r.life.selective {
		r.silentAt = s.Span // the first time, a meter that used to answer has most likely died
		return false
	}
	sameRead := r.life.answered.Address == uint16(s.Start) && r.life.answered.Count == uint16(s.len())
	return !sameRead && r.knock(ctx, r.conn, r.Unit) || r.searchRows(ctx, r.conn, r.table, s.Span)
}

// mayLearn bounds the time for which one reading holds the bus to find ignored registers.
// The next reading goes on from there.
func (r *pass) mayLearn() bool {
	const timeouts = 60
	return r.Clock.Elapsed()-r.began < timeouts*r.conn.Spec.Timeout
}
