package meter

import (
	"context"
	"errors"
	"slices"
	"time"

	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/frame"
	"meterhost/store/problem"
)

// Some meters do not refuse a read of a register that they lack, but stay silent. That
// looks like a dead meter or a lost frame. So a read counts as ignored only after several
// rounds in which the meter stays silent for it, and answers another one.

// errIgnored marks a read that a live meter does not answer. It counts as a refusal.
var errIgnored = errors.New("answers other reads, but ignores the one")

func ignoredError(c *client.Conn, r frame.Request) error {
	return problem.New(problem.Timeout, "unit %d on %s %w to %s", r.Unit, c.Spec, errIgnored, r).
		WithHint("it seems to lack that register, so check the model and the address")
}

// maxKnocks is how many rows are tried in one search.
const maxKnocks = 3

// life is what is known of the reads that a meter answers.
type life struct {
	// answered is the latest of them. Its count is 0 if there has been none.
	answered frame.Request
	// silent says that the latest reading ended in silence.
	silent bool
	// searches counts the tries to find a read that it answers, so that each begins with another.
	searches int

	// A register that the meter has once given is never taken for one that it lacks. Given
	// has them, joined where they touch.
	given []Span
	// ignored has the reads of its driver that it ignores.
	ignored []Span
}

func spanOf(r frame.Request) Span {
	return Span{r.Function, int(r.Address), int(r.Address) + max(r.DataSize()/2, int(r.Count))}
}

func (l *life) hasGiven(s Span) bool {
	return slices.ContainsFunc(l.given, func(given Span) bool { return given.contains(s) })
}

// noteAnswered is for a read that has brought registers.
func (l *life) noteAnswered(r frame.Request) {
	l.answered = r
	if span := spanOf(r); !l.hasGiven(span) {
		l.given = merge(append(l.given, span))
	}
}

// Answers tells a meter of a read that it is known to answer.
func (m *Meter) Answers(r frame.Request) { m.life.answered = r }

// wake asks a meter that has been silent for one read, before anything else is sent that it
// would owe a reply to. That must not be a read that the meter ignores. So it is the one that
// was answered last or, now and then, in case that meter is gone, one that the model offers.
func (m *Meter) wake(ctx context.Context, c *client.Conn) error {
	const offeredEvery = 16
	m.life.searches++
	read := m.life.answered
	turn := m.life.searches
	if read.Count > 0 {
		turn /= offeredEvery
	}
	if read.Count == 0 || c.ThoughtDead() && m.life.searches%offeredEvery == 0 {
		offered := m.Model.Knocks(ctx).All
		if len(offered) == 0 {
			return nil
		}
		read = offered[turn%len(offered)]
		if c.Spec.WideRegisters && !read.Wide {
			read = spanOf(read).read(m.Unit, true)
		}
	}
	read.Unit = m.Unit
	err := c.Wake(ctx, read)
	if err == nil && m.life.answered.Count == 0 {
		m.life.answered = read
	}
	return err
}

// knock reports whether a unit answers the read that the meter answered last.
func (m *Meter) knock(ctx context.Context, c *client.Conn, unit uint8) bool {
	read := m.life.answered
	read.Unit = unit
	return read.Count > 0 && c.Knock(ctx, read) == nil
}

// searchRows tries single rows from all over the table, until the meter answers one.
func (m *Meter) searchRows(ctx context.Context, c *client.Conn, table *Table, silent Span) bool {
	rows := len(table.Fields)
	knocks := min(maxKnocks, rows)
	first := m.life.searches
	m.life.searches++
	for i := range knocks {
		f := table.Fields[(first+i*rows/knocks)%rows]
		span := table.spanFor(f)
		if span == silent {
			continue
		}
		read := span.read(m.Unit, f.wide || c.Spec.WideRegisters)
		err := c.Knock(ctx, read)
		if err == nil {
			m.life.answered = read
		}
		if !client.Silent(err) {
			return err == nil
		}
	}
	return false
}

// askAgain repeats a read that met silence, now that the meter has shown life. The error is
// errIgnored if the meter stays silent for it in so many rounds, and answers a knock after each.
func (m *Meter) askAgain(ctx context.Context, c *client.Conn, r frame.Request, rounds int) ([]byte, error) {
	for range rounds {
		data, err := withRetries(c, 0, func() ([]byte, error) { return c.Do(ctx, r) })
		if !client.Unanswered(err) || !m.knock(ctx, c, r.Unit) {
			return data, err
		}
	}
	return nil, ignoredError(c, r)
}

// withRetries makes a read with so many retries, whatever the bus's option says.
func withRetries(c *client.Conn, retries int, read func() ([]byte, error)) ([]byte, error) {
	usual := c.Spec.Retries
	defer func() { c.Spec.Retries = usual }()
	c.Spec.Retries = retries
	return read()
}

// ignoredRead is registers of the table that a meter ignores. Each time that they are asked
// for costs a time-out. So that is done ever more rarely, down to once in a quarter of an hour.
type ignoredRead struct {
	Span
	askedAt, pause time.Duration
}

const firstPause = 10 * time.Second

func (l *lessons) ignoredAt(s Span) *ignoredRead {
	for i := range l.ignored {
		if l.ignored[i].Span == s {
			return &l.ignored[i]
		}
	}
	return nil
}

// ask makes the read of a step.
func (r *pass) ask(ctx context.Context, s *step) ([]byte, error) {
	const rounds = 2
	request := r.requestOf(s)
	read := func() ([]byte, error) {
		if s.exact || s.checks() && len(s.fields) == 0 || r.conn.Spec.SingleReads {
			return r.conn.Do(ctx, request)
		}
		return r.conn.ReadValues(ctx, request)
	}
	known := r.lessons.ignoredAt(s.Span)
	if known == nil {
		data, err := read()
		if client.Silent(err) && !r.life.hasGiven(s.Span) && r.showsLife(ctx, s) {
			return r.askAgain(ctx, r.conn, request, rounds)
		}
		return data, err
	}
	if now := r.Clock.Elapsed(); now-known.askedAt >= known.pause && r.mayLearn() {
		known.askedAt = now
		known.pause = min(4*known.pause, serialAge)
		if data, err := withRetries(r.conn, 0, read); !client.Silent(err) {
			return data, err
		}
		r.knock(ctx, r.conn, r.Unit) // so that the silence does not count against the meter
	}
	return nil, ignoredError(r.conn, request)
}

// showsLife reports whether a meter that was silent for a step answers another read.
func (r *pass) showsLife(ctx context.Context, s *step) bool {
	if r.life.answered.Count > 0 {
		return r.mayLearn() && r.knock(ctx, r.conn, r.Unit)
	}
	return r.searchRows(ctx, r.conn, r.table, s.Span)
}

// mayLearn bounds the time for which one reading holds the bus to find ignored registers.
// The next reading goes on from there.
func (r *pass) mayLearn() bool {
	const timeouts = 60
	return r.Clock.Elapsed()-r.began < timeouts*r.conn.Spec.Timeout
}
