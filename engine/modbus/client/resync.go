package client

import (
	"context"
	"time"

	"meterhost/engine/modbus/frame"
	"meterhost/store/problem"
)

const (
	// resyncTries is how many reads of a resync may settle nothing.
	resyncTries = 6
	// thoroughResyncTries is the same for a unit that is alive and may ignore reads. It is enough
	// to try every kind of read.
	thoroughResyncTries = 12
	// maxResyncReads bounds a resync whose reads each settle something.
	maxResyncReads = 100
	// failuresBeforeHint is after how many failed resync reads a time-out suggests lateLimit.
	failuresBeforeHint = 10
	// longestLateLimitWait is the longest lateLimit that a call waits out.
	longestLateLimitWait = time.Minute
)

// resyncError is the failure of a resync, after which the request itself was not sent.
type resyncError struct{ error }

func (e resyncError) Unwrap() error { return e.error }

// resync makes sure that no reply still owed can pass for a call's. It sends a harmless
// read whose reply looks like none of them: once that has come, so have they, or
// they never will. If none is owed, it sends nothing.
func (c *Conn) resync(ctx context.Context, call *callState) error {
	target := call.target
	thorough := target.mayIgnoreReads && c.lastHeard == target
	triesLeft := resyncTries
	if thorough {
		triesLeft = thoroughResyncTries
	}
	for sent := 0; triesLeft > 0 && sent < maxResyncReads; sent++ {
		c.applyLateLimit(target)
		if c.isInSync(call) {
			return nil
		}
		read, found := c.pickResyncRead(call, thorough && sent == 0)
		if !found {
			return c.unconfirmableError(call.Unit)
		}
		earliestBefore := target.outstanding.earliest()
		check := newCheck(read, target)
		_, err := c.exchange(ctx, &check)

		c.applyLateLimit(target)
		if c.isInSync(call) && ctx.Err() == nil {
			target.resyncFailures = 0
			target.failedResyncReads = nil
			return c.reopenSamePort(ctx, call)
		}
		// A read that settles a request brings the end nearer, so it does not count as a try.
		if target.outstanding.earliest() == earliestBefore {
			triesLeft--
		}
		if err := noteResyncOutcome(call, read, err, thorough); err != nil {
			return err
		}
		if err := c.reopenSamePort(ctx, call); err != nil {
			return err
		}
	}
	if thorough {
		return c.waitOutLateLimit(ctx, call)
	}
	return problem.New(problem.BadReply, "unit %d on %s may still owe late replies", call.Unit, c.Spec).
		WithHint("raise timeout; if the meter is never late, set lateLimit")
}

// isInSync reports whether no reply that is owed could pass for a call's.
func (c *Conn) isInSync(call *callState) bool {
	return call.target.outstanding.lastConfusable(call, c.line.margin()) == 0
}

// applyLateLimit forgets the requests whose replies, as the user has promised, no longer come.
func (c *Conn) applyLateLimit(u *unitState) {
	if c.Spec.LateLimit > 0 {
		u.outstanding.forgetBefore(c.now() - c.Spec.LateLimit)
	}
}

// noteResyncOutcome is for a read that has not ended the resync. It returns the error that the
// resync fails with, or nil if another read is worth trying.
func noteResyncOutcome(call *callState, read frame.Request, err error, thorough bool) error {
	if err == nil {
		return nil
	}
	target := call.target
	target.resyncFailures++
	target.failedResyncReads = append(target.failedResyncReads, keyOf(read))
	if wasAnswered(err) || thorough && Silent(err) {
		return nil
	}
	timedOut := Silent(err) && problem.CodeOf(err) == problem.Timeout
	mayBeAlive := call.suspectedCopy != "" || target.resyncFailures > failuresBeforeHint
	if timedOut && mayBeAlive {
		e := problem.From(err)
		return e.WithHint("%s; if it is alive and ignores reads that it does not expect, set lateLimit=10s", e.Hint)
	}
	return err
}

// reopenSamePort makes sure that a call can go on at its port, where a resync may have closed the link.
func (c *Conn) reopenSamePort(ctx context.Context, call *callState) error {
	if err := c.open(ctx); err != nil {
		return err
	}
	if c.unit(call.Unit) != call.target {
		return problem.New(problem.Unreachable, "%s has just moved to another port", c.Spec)
	}
	return nil
}

// waitOutLateLimit is for a unit that answers no read that could resync it. Only the promise of
// lateLimit can end the doubt.
func (c *Conn) waitOutLateLimit(ctx context.Context, call *callState) error {
	if c.Spec.LateLimit == 0 || c.Spec.LateLimit > longestLateLimitWait {
		call.target.mayIgnoreReads = false // trying every kind of read once is enough
		const format = "unit %d on %s answers only some reads, and may still owe a late reply"
		return problem.New(problem.BadReply, format, call.Unit, c.Spec).
			WithHint("if it never answers later than 10 s, set lateLimit=10s")
	}
	for {
		c.applyLateLimit(call.target)
		if c.isInSync(call) {
			return nil
		}
		if err := c.bus.clock.Sleep(ctx, settleTime); err != nil {
			return err
		}
	}
}
