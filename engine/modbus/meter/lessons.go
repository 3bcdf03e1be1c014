package meter

import (
	"context"
	"errors"
	"slices"
	"sort"
	"time"

	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/frame"
	"meterhost/store/problem"
)

// lessons are where a meter has proved more limited than its driver says.
type lessons struct {
	maxRead int // 0 if none is learned
	refused []Span
	// ignored has those of the refused that get no reply at all.
	ignored []ignoredRead
	// stumbled is a request that failed last time while the meter was alive.
	stumbled Span
	since    time.Duration
}

// lessonAge is how long lessons are kept, in case a passing fault taught them.
const lessonAge = 24 * time.Hour

// maxRefusals is after how many refused values in a row the fault is taken to be
// the meter's, and not the plan's.
const maxRefusals = 12

type recentPlan struct {
	order
	*plan
}

// currentPlan keeps a plan until the measured cost of a request has moved by a quarter.
func (m *Meter) currentPlan(c *client.Conn, patterns []string, serial bool) *plan {
	const kept = 8
	if l := &m.lessons; (l.maxRead > 0 || l.refused != nil) && m.Clock.Elapsed()-l.since > lessonAge {
		*l, m.recent = lessons{}, nil
	}
	o := m.table.order(patterns, nil, c.Spec, c.Cost(m.Unit))
	o.serial = serial && m.table.Serial != nil
	o.refused = m.lessons.refused
	if m.lessons.maxRead > 0 {
		o.maxRead = min(o.maxRead, m.lessons.maxRead)
	}
	for i := range m.recent {
		r := &m.recent[i]
		if r.serial == o.serial && r.maxRead == o.maxRead && r.single == o.single && slices.Equal(r.patterns, patterns) &&
			4*max(r.overhead-o.overhead, o.overhead-r.overhead) <= r.overhead {
			return r.plan
		}
	}
	o.guards = spansOf(m.guards)
	o.patterns = slices.Clone(patterns)
	for _, known := range m.lessons.ignored {
		o.ignored = append(o.ignored, known.Span)
	}
	p := m.table.plan(o)
	m.recent = append(m.recent[max(0, len(m.recent)+1-kept):], recentPlan{o, p})
	return p
}

// turnedDown reports whether a read may have been refused for its place or length.
func turnedDown(err error) bool {
	e, ok := errors.AsType[frame.Exception](err)
	return ok && e >= frame.IllegalAddress && e <= frame.DeviceFailure || errors.Is(err, errIgnored)
}

// failed draws the lesson from a failed step. It returns errLearned if there is
// one, and nil if the step can be done without.
func (r *pass) failed(ctx context.Context, s *step, err error) error {
	needs := slices.Compact(slices.SortedFunc(slices.Values(s.needs), compareSpans))
	code := problem.CodeOf(err)
	ignored := errors.Is(err, errIgnored)
	if ignored && len(needs) == 1 {
		r.learnIgnored(s.Span)
	}
	switch {
	case r.refusals >= maxRefusals:
		r.refusals, r.lessons, r.recent = r.refusals+1, lessons{}, nil
	case turnedDown(err) && len(needs) > 1:
		r.heard = true
		return r.diagnose(ctx, needs, ignored)
	case refusal(err) && len(s.guards) > 0:
		return errChanged
	case refusal(err) && s.serial:
		return r.sawSerial("")
	case refusal(err) && !slices.ContainsFunc(s.fields, func(i int) bool { return !r.table.Fields[i].optional }):
		if !ignored {
			_ = r.learn(s.Span, 0) // the rest of this plan still holds
		}
		return nil
	case (code == problem.Timeout || code == problem.BadReply) && len(needs) > 1 && r.heard:
		// Some meters do not refuse a read that is too long, but cut it or take too long.
		if r.lessons.stumbled == s.Span {
			return r.learn(Span{}, s.len()/2)
		}
		if r.lessons.stumbled == (Span{}) {
			r.lessons.stumbled = s.Span
		}
	}
	return err
}

// diagnose finds out why a meter refused or ignored the read that covers these needs:
// one of them, the gap between two, or the length. It splits between values only.
func (r *pass) diagnose(ctx context.Context, needs []Span, ignored bool) error {
	var failure error
	// silent is the latest read that was ignored.
	var silent Span
	covering := func(needs []Span) Span {
		s := needs[0]
		for _, need := range needs {
			s = s.join(need)
		}
		return s
	}
	refuses := func(needs []Span) bool {
		if failure != nil {
			return false
		}
		span := covering(needs)
		err := r.try(ctx, span, ignored && len(needs) > 1)
		switch {
		case err == nil:
			r.refusals = 0
			return false
		case ignored && client.Unanswered(err) && len(needs) == 1 && r.life.hasGiven(span):
			failure = err
			return false
		case ignored && client.Unanswered(err):
			silent = span
		case !turnedDown(err):
			failure = err
			return false
		}
		return true
	}
	// The shortest refused beginning ends with needs[n].
	n := 0
	if !refuses(needs[:1]) {
		n = 1 + sort.Search(len(needs)-2, func(i int) bool { return refuses(needs[:i+2]) })
	}
	refused, maxRead := Span{}, 0
	switch {
	case n == 0 || refuses(needs[n:n+1]):
		refused = needs[n]
		r.refusals++
	case n == 1 || refuses(needs[n-1:n+1]):
		refused = covering(needs[n-1 : n+1])
	default:
		maxRead = covering(needs[:n+1]).len() - 1
	}
	if failure != nil {
		return failure
	}
	if ignored {
		if !r.knock(ctx, r.conn, r.Unit) {
			return problem.New(problem.Timeout, "unit %d on %s has fallen silent", r.Unit, r.conn.Spec).
				WithHint("check its power and wiring")
		}
		r.refusals = 0
		if silent == needs[n] {
			r.learnIgnored(silent)
		}
	}
	return r.learn(refused, maxRead)
}

// try makes a read only to see what the meter does. Hasty is for one of many that are
// likely to be ignored: a wrong verdict on it costs a request in each poll, and no value.
func (r *pass) try(ctx context.Context, span Span, hasty bool) error {
	c := r.conn
	if hasty {
		usual := c.Spec
		defer func() { c.Spec = usual }()
		c.Spec.Retries = min(usual.Retries, 1)
		if usual.Framing != frame.TCP { // a gateway would still be waiting for the meter
			c.Spec.Timeout = min(usual.Timeout, max(250*time.Millisecond, 5*c.Cost(r.Unit).Request))
		}
	}
	_, err := c.Do(ctx, span.request(r.Unit))
	return err
}

// learnIgnored notes registers that the meter has just ignored.
func (r *pass) learnIgnored(s Span) {
	if r.lessons.ignoredAt(s) == nil {
		r.lessons.ignored = append(r.lessons.ignored, ignoredRead{s, r.Clock.Elapsed(), firstPause})
		_ = r.learn(s, 0) // the rest of this plan still holds
	}
}

func (r *pass) learn(refused Span, maxRead int) error {
	l := &r.lessons
	if l.maxRead == 0 && l.refused == nil {
		l.since = r.Clock.Elapsed()
	}
	if maxRead > 0 {
		l.maxRead = maxRead
	} else if !slices.Contains(l.refused, refused) {
		l.refused = append(slices.Clip(l.refused), refused)
	}
	l.stumbled, r.recent = Span{}, nil
	return errLearned
}
