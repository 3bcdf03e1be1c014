package meter

import (
	"context"
	"errors"
	"slices"
	"time"

	"meterhost/engine/modbus/frame"
	"meterhost/store/problem"
)

// learnedLimits are where a meter has proved more limited than its driver says.
type learnedLimits struct {
	maxRead int // 0 if none is learned
	refused []Span
	// ignored has those of the refused that get no reply at all.
	ignored []ignoredRead
	// failedOnce is a request that failed last time while the meter was alive.
	failedOnce Span
	// since is when the first of them was learned.
	since time.Duration
}

// learnedLimitsAge is how long they are kept, in case they came from a passing fault.
const learnedLimitsAge = 24 * time.Hour

// maxRefusals is after how many refused values in a row the fault is taken to be
// the meter's, and not the plan's.
const maxRefusals = 12

func (l *learnedLimits) any() bool { return l.maxRead > 0 || l.refused != nil }

func (m *Meter) forgetLimits() {
	m.learned = learnedLimits{}
	m.recent = nil
}

func (m *Meter) learnMaxRead(maxRead int) {
	m.beforeLearning()
	m.learned.maxRead = maxRead
}

func (m *Meter) learnRefused(s Span) {
	m.beforeLearning()
	if !slices.Contains(m.learned.refused, s) {
		m.learned.refused = append(slices.Clip(m.learned.refused), s) // earlier plans keep their list
	}
}

func (m *Meter) learnIgnored(s Span) {
	if m.learned.ignoredAt(s) == nil {
		m.learned.ignored = append(m.learned.ignored, ignoredRead{s, m.Clock.Elapsed(), firstPause})
		m.learnRefused(s)
	}
}

// beforeLearning dates the first limit, and drops what a new one puts out of date.
func (m *Meter) beforeLearning() {
	if !m.learned.any() {
		m.learned.since = m.Clock.Elapsed()
	}
	m.learned.failedOnce = Span{}
	m.recent = nil
}

// isRefusal reports whether a meter has turned down a request for what it asks.
func isRefusal(err error) bool {
	e, isException := errors.AsType[frame.Exception](err)
	return isException && e <= frame.IllegalValue || errors.Is(err, errIgnored)
}

// splittingMayHelp reports whether a read may have been refused for its place or length.
func splittingMayHelp(err error) bool {
	if errors.Is(err, errIgnored) {
		return true
	}
	e, isException := errors.AsType[frame.Exception](err)
	return isException && e >= frame.IllegalAddress && e <= frame.DeviceFailure
}

// learnFromFailure returns errReplan if a failed read calls for another plan, and nil if
// the reading can do without it.
func (a *attempt) learnFromFailure(ctx context.Context, read *plannedRead, err error) error {
	needs := distinct(read.needs)
	joined := len(needs) > 1
	ignored := errors.Is(err, errIgnored)
	if ignored && !joined {
		a.learnIgnored(read.Span)
	}
	code := problem.CodeOf(err)
	switch {
	case a.refusals >= maxRefusals:
		a.refusals++ // which ends the reading
		a.forgetLimits()
	case splittingMayHelp(err) && joined:
		a.heard = true
		return a.diagnose(ctx, needs, ignored)
	case isRefusal(err) && len(read.guards) > 0:
		return errChanged
	case isRefusal(err) && read.serial:
		return a.noteSerial("")
	case isRefusal(err) && a.allOptional(read.fields):
		if !ignored {
			a.learnRefused(read.Span)
		}
		return nil // the rest of this plan still holds
	case (code == problem.Timeout || code == problem.BadReply) && joined && a.heard:
		// Some meters do not refuse a read that is too long, but cut it or take too long.
		if a.learned.failedOnce == read.Span {
			a.learnMaxRead(read.len() / 2)
			return errReplan
		}
		if a.learned.failedOnce == (Span{}) {
			a.learned.failedOnce = read.Span
		}
	}
	return err
}

func (a *attempt) allOptional(fields []int) bool {
	return !slices.ContainsFunc(fields, func(i int) bool { return !a.table.Fields[i].optional })
}

// unlearnFrom drops the limits that a successful read disproves.
func (m *Meter) unlearnFrom(answered Span) {
	if answered == m.learned.failedOnce {
		m.learned.failedOnce = Span{}
	}
	if slices.Contains(m.learned.refused, answered) {
		m.forgetLimits() // they came from a passing fault
	}
}
