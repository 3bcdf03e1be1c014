package meter

import (
	"context"
	"errors"
	"time"

	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/frame"
	"meterhost/store/problem"
)

// Some meters do not refuse a read of a register that they lack, but stay silent. That
// looks like a dead meter or a lost frame. So a read counts as ignored only after several
// rounds in which the meter stays silent for it, and answers another one.

// How many rounds that takes.
const (
	// roundsInIdentify are the most, since how every value is decoded may rest on the verdict.
	roundsInIdentify = 5
	roundsInReading  = 2
	// roundsElsewhere are for a scan, and for a driver's other steps.
	roundsElsewhere = 1
)

// errIgnored marks a read that a live meter does not answer. It counts as a refusal.
var errIgnored = errors.New("answers other reads, but ignores the one")

func ignoredError(c *client.Conn, r frame.Request) error {
	return problem.New(problem.Timeout, "unit %d on %s %w to %s", r.Unit, c.Spec, errIgnored, r).
		WithHint("it seems to lack that register, so check the model and the address")
}

// askAgain repeats a read that met silence, now that the meter has proved alive. The error is
// errIgnored if the meter stays silent for it in so many rounds, and answers another after each.
func (m *Meter) askAgain(ctx context.Context, c *client.Conn, r frame.Request, rounds int) ([]byte, error) {
	for range rounds {
		data, err := withRetries(c, 0, func() ([]byte, error) { return c.Do(ctx, r) })
		if !client.Unanswered(err) || !m.stillAnswers(ctx, c, r.Unit) {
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

// The pause before ignored registers are asked for again.
const (
	firstPause  = 10 * time.Second
	pauseGrowth = 4
)

func (l *learnedLimits) ignoredAt(s Span) *ignoredRead {
	for i := range l.ignored {
		if l.ignored[i].Span == s {
			return &l.ignored[i]
		}
	}
	return nil
}

// ask makes a planned read, and tells a meter that ignores it from one that is dead.
func (a *attempt) ask(ctx context.Context, read *plannedRead) ([]byte, error) {
	if ignored := a.learned.ignoredAt(read.Span); ignored != nil {
		return a.askIfDue(ctx, read, ignored)
	}
	data, err := a.send(ctx, read)
	if client.Silent(err) && !a.liveness.hasGiven(read.Span) && a.answersAnother(ctx, read.Span) {
		return a.askAgain(ctx, a.conn, a.requestOf(read), roundsInReading)
	}
	return data, err
}

// askIfDue makes a read that the meter has ignored before, unless its pause still lasts.
func (a *attempt) askIfDue(ctx context.Context, read *plannedRead, ignored *ignoredRead) ([]byte, error) {
	now := a.Clock.Elapsed()
	if now-ignored.askedAt >= ignored.pause && a.hasTimeToSearch() {
		ignored.askedAt = now
		ignored.pause = min(pauseGrowth*ignored.pause, recheckInterval)
		data, err := withRetries(a.conn, 0, func() ([]byte, error) { return a.send(ctx, read) })
		if !client.Silent(err) {
			return data, err
		}
		a.stillAnswers(ctx, a.conn, a.Unit) // so that the silence does not count against the meter
	}
	return nil, ignoredError(a.conn, a.requestOf(read))
}

// answersAnother reports whether a meter that was silent for one read answers another.
func (a *attempt) answersAnother(ctx context.Context, silent Span) bool {
	if a.liveness.hasAnswered() {
		return a.hasTimeToSearch() && a.stillAnswers(ctx, a.conn, a.Unit)
	}
	return a.answersSomeRow(ctx, a.conn, a.table, silent)
}

// hasTimeToSearch bounds the time for which one reading holds the bus to find ignored registers.
// The next reading goes on from there.
func (a *attempt) hasTimeToSearch() bool {
	const maxTimeouts = 60
	return a.Clock.Elapsed()-a.began < maxTimeouts*a.conn.Spec.Timeout
}
