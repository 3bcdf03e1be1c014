package meter

import (
	"context"
	"sort"
	"time"

	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/frame"
	"meterhost/store/problem"
)

// diagnosis is the search for the reason why a meter refused or ignored a long read.
type diagnosis struct {
	*Meter
	conn *client.Conn
	// ignored says that the long read met silence.
	ignored bool
	// answered says that a trial read has brought registers.
	answered bool
	// lastIgnored is the latest trial read that met silence.
	lastIgnored Span
	// failure is an error that tells nothing of the reason. No read is tried after it.
	failure error
}

// diagnose finds out why a meter refused or ignored the read that covers these needs:
// one of them, the gap between two, or the length. It splits between values only, and
// returns errReplan once it has learned which.
func (a *attempt) diagnose(ctx context.Context, needs []Span, ignored bool) error {
	d := diagnosis{Meter: a.Meter, conn: a.conn, ignored: ignored}
	n := d.firstRefused(ctx, needs)
	var refused Span
	var maxRead int
	valueRefused := n == 0 || d.refuses(ctx, needs[n:n+1])
	switch {
	case valueRefused:
		refused = needs[n]
	case n == 1 || d.refuses(ctx, needs[n-1:n+1]):
		refused = covering(needs[n-1 : n+1])
	default:
		maxRead = covering(needs[:n+1]).len() - 1
	}
	if d.answered {
		a.refusals = 0
	}
	if valueRefused {
		a.refusals++
	}
	if d.failure != nil {
		return d.failure
	}
	if ignored {
		if !a.stillAnswers(ctx, a.conn, a.Unit) {
			return problem.New(problem.Timeout, "unit %d on %s has fallen silent", a.Unit, a.conn.Spec).
				WithHint("check its power and wiring")
		}
		a.refusals = 0
		if d.lastIgnored == needs[n] {
			a.learnIgnored(needs[n])
		}
	}
	if maxRead > 0 {
		a.learnMaxRead(maxRead)
	} else {
		a.learnRefused(refused)
	}
	return errReplan
}

// firstRefused returns the least n for which the meter refuses needs[:n+1]. It is known to
// refuse them all together.
func (d *diagnosis) firstRefused(ctx context.Context, needs []Span) int {
	if d.refuses(ctx, needs[:1]) {
		return 0
	}
	return 1 + sort.Search(len(needs)-2, func(i int) bool { return d.refuses(ctx, needs[:i+2]) })
}

// refuses tries the read that covers some needs.
func (d *diagnosis) refuses(ctx context.Context, needs []Span) bool {
	if d.failure != nil {
		return false
	}
	span := covering(needs)
	err := d.try(ctx, span, d.ignored && len(needs) > 1)
	if err == nil {
		d.answered = true
		return false
	}
	silent := d.ignored && client.Unanswered(err)
	givenBefore := len(needs) == 1 && d.liveness.hasGiven(span)
	switch {
	case silent && !givenBefore:
		d.lastIgnored = span
		return true
	case !silent && splittingMayHelp(err):
		return true
	}
	d.failure = err
	return false
}

// try makes a read only to see what the meter does. Quick is for one of many that are
// likely to be ignored: a wrong verdict on it costs a request in each poll, and no value.
func (d *diagnosis) try(ctx context.Context, span Span, quick bool) error {
	const (
		minTimeout = 250 * time.Millisecond
		// patience is a quick read's time-out, as a multiple of the usual time of a request.
		patience = 5
	)
	c := d.conn
	if quick {
		usual := c.Spec
		defer func() { c.Spec = usual }()
		c.Spec.Retries = min(usual.Retries, 1)
		if usual.Framing != frame.TCP { // a gateway would still be waiting for the meter
			c.Spec.Timeout = min(usual.Timeout, max(minTimeout, patience*c.Cost(d.Unit).Request))
		}
	}
	_, err := c.Do(ctx, span.request(d.Unit))
	return err
}
