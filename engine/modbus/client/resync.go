package client

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"meterhost/engine/modbus/frame"
	"meterhost/store/problem"
)

const lateLimitHint = "if it is alive and ignores reads that it does not expect, set lateLimit=10s"

// resyncError is the failure of a resync, after which the request itself was not sent.
type resyncError struct{ error }

func (e resyncError) Unwrap() error { return e.error }

// resync makes sure that no reply still owed can pass for k's. It sends a harmless
// read whose reply looks like none of them: once that has come, so have they, or
// they never will.
func (c *Conn) resync(ctx context.Context, k *call) error {
	to := k.peer
	// A unit that is alive and may ignore requests gets every kind of read in turn.
	patient := to.knocked && c.heard == to
	tries := 6
	if patient {
		tries = 12
	}
	// A read that strikes off an owed reply brings the proof nearer, so it is not counted as a try.
	const most = 100
	for sent := 0; tries > 0 && sent < most; sent++ {
		obstacle := c.obstacle(k)
		if obstacle == 0 {
			return nil
		}
		read, found := c.pickResyncRead(k, obstacle, patient && sent == 0)
		if !found {
			return c.unconfirmable(k.Unit)
		}
		earliest := to.outstanding.earliest()
		_, err := c.exchange(ctx, &call{Request: read, peer: to, since: to.outstanding.sent, proof: true})
		if c.obstacle(k) == 0 && ctx.Err() == nil {
			to.misses = 0
			to.failedReads = nil
			return c.reopen(ctx, k)
		}
		if to.outstanding.earliest() == earliest {
			tries--
		}
		if err != nil {
			to.misses++
			to.failedReads = append(to.failedReads, keyOf(read))
		}
		switch {
		case patient && Silent(err):
		case problem.CodeOf(err) == problem.Timeout && Silent(err) && (k.doubted != "" || to.misses > 10):
			e := problem.From(err)
			return e.WithHint("%s; %s", e.Hint, lateLimitHint)
		case err != nil && !errors.Is(err, errDoubt) && problem.CodeOf(err) != problem.Exception:
			return err
		}
		if err := c.reopen(ctx, k); err != nil {
			return err
		}
	}
	if patient {
		return c.outwait(ctx, k)
	}
	return problem.New(problem.BadReply, "unit %d on %s may still owe late replies", k.Unit, c.Spec).
		WithHint("raise timeout; if the meter is never late, set lateLimit")
}

// obstacle returns the number of the last owed reply that could pass for k's, or 0.
func (c *Conn) obstacle(k *call) uint64 {
	owed := &k.peer.outstanding
	if c.Spec.LateLimit > 0 {
		owed.forget(c.bus.clock.Elapsed() - c.Spec.LateLimit)
	}
	return owed.obstacle(k, c.port.margin())
}

// reopen makes sure that a call can go on at its port, where a resync has closed the link.
func (c *Conn) reopen(ctx context.Context, k *call) error {
	if err := c.open(ctx); err != nil {
		return err
	}
	if c.peer(k.Unit) != k.peer {
		return problem.New(problem.Unreachable, "%s has just moved to another port", c.Spec)
	}
	return nil
}

// outwait is for a unit that answers no read that could resync it. Only the promise of
// lateLimit can end the doubt.
func (c *Conn) outwait(ctx context.Context, k *call) error {
	const longest = time.Minute
	if c.Spec.LateLimit == 0 || c.Spec.LateLimit > longest {
		k.peer.knocked = false // once is enough to try them all
		return problem.New(problem.BadReply, "unit %d on %s answers only some reads, and may still owe a late reply",
			k.Unit, c.Spec).WithHint("if it never answers later than 10 s, set lateLimit=10s")
	}
	for c.obstacle(k) != 0 {
		if err := c.bus.clock.Sleep(ctx, settled); err != nil {
			return err
		}
	}
	return nil
}

// pickResyncRead chooses the read that should clear the obstacle soonest. It moves on to
// another each time one fails, since some meters ignore a request that they do not like.
// With recognise, the unit's latest read is tried again if its reply can be told by its data.
func (c *Conn) pickResyncRead(k *call, obstacle uint64, recognise bool) (_ frame.Request, found bool) {
	to := k.peer
	if recognise && c.recognisable(to) {
		return to.last.request, true
	}
	candidates := slices.DeleteFunc(to.harmlessReads(k.Request, c.heard == to), func(r frame.Request) bool {
		return !c.canResync(k, r)
	})
	if len(candidates) == 0 {
		return frame.Request{}, false
	}
	untried := slices.DeleteFunc(slices.Clone(candidates), func(r frame.Request) bool {
		return slices.Contains(to.failedReads, keyOf(r))
	})
	if len(untried) == 0 {
		to.failedReads = nil
		untried = candidates
	}
	// cost is about how many requests a read takes to get past those like it that are owed.
	cost := func(r frame.Request) uint64 {
		const guess, never = 8, 1 << 40
		ahead := to.outstanding.count(shapeOf(r), c.port.margin(), obstacle)
		switch {
		case ahead > 0 && k.strict && r.Function == k.Function:
			return never // each such read is itself one more reply in the way
		case to.answers(r):
			return ahead
		}
		return ahead + guess
	}
	return slices.MinFunc(untried, func(a, b frame.Request) int { return cmp.Compare(cost(a), cost(b)) }), true
}

// canResync reports whether a reply to r could be told from k's, from another master's, and
// from a second copy of the latest reply.
func (c *Conn) canResync(k *call, r frame.Request) bool {
	to := k.peer
	if r.Check() != nil || shapeOf(r).like(shapeOf(k.Request), c.port.margin()) || c.isShared(to, r) {
		return false
	}
	if !c.port.repeats && c.heard == to && k.doubted == "" {
		return true
	}
	mayBeRefused := r.Function != k.Function || len(to.answered) == 0
	return shapeOf(r) != shapeOf(to.last.request) && (!mayBeRefused || !to.last.refuses(r.Function))
}

// harmlessReads lists reads, those likeliest to be answered first. One of another
// function comes early, because even its refusal is a proof.
func (p *peer) harmlessReads(r frame.Request, alive bool) []frame.Request {
	var list []frame.Request
	for _, whole := range slices.Backward(p.answered) {
		whole.Unit = r.Unit
		start := whole
		start.Count = min(whole.Count, 2)
		list = append(list, start, whole)
	}
	// The guesses start from registers that the unit is known to have, if there are any.
	base := r
	if len(list) > 0 {
		base = list[0]
	}
	add := func(function frame.Function, address, count uint16) {
		wide := base.Wide && !function.Bits()
		list = append(list, frame.Request{Unit: r.Unit, Function: function, Address: address, Count: count, Wide: wide})
	}
	own, other := frame.ReadHolding, frame.ReadInput
	if base.Function == other {
		own, other = other, own
	}
	a := base.Address
	if alive && p.knocked { // the unit may ignore most of the rest
		add(own, a, 1)
	}
	add(own, a, 2)
	add(other, a, 2)
	add(own, a, 4)
	add(own, a, 1)
	add(own, a, 6)
	add(own, a-min(a, 6), 8)
	// Each length that is tried on a dead unit is owed from then on, so some are kept for
	// when it has shown life.
	if alive {
		add(frame.ReadCoils, 0, 1)
		add(frame.ReadDiscrete, 0, 1)
		add(own, a, 12)
		// The registers at hand may be the ones that it lacks, and most meters have some at 0.
		add(own, 0, 10)
		add(own, 0, 16)
	}
	return list
}
