package bus

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"meterhost/engine/modbus"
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
		tries = 16
	}
	for range tries {
		obstacle := c.obstacle(k)
		if obstacle == 0 {
			return nil
		}
		read, found := c.pickResyncRead(k, obstacle, patient)
		if !found {
			return c.unconfirmable(k.Unit)
		}
		_, err := c.exchange(ctx, &call{Request: read, peer: to, since: to.outstanding.sent, proof: true})
		if c.obstacle(k) == 0 && ctx.Err() == nil {
			to.misses = 0
			return c.reopen(ctx, k)
		}
		to.misses++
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

// pickResyncRead chooses among the reads whose reply would clear the obstacle, and
// moves on to another each time one fails, since some meters ignore a request
// that they do not like.
func (c *Conn) pickResyncRead(k *call, obstacle uint64, patient bool) (_ modbus.Request, found bool) {
	to, margin := k.peer, c.port.margin()
	// clears returns up to where a reply to r would settle what is owed.
	clears := func(r modbus.Request) uint64 {
		first := uint64(math.MaxUint64)
		for _, p := range to.outstanding.pending {
			if p.like(shapeOf(r), margin) {
				first = min(first, p.first)
			}
		}
		return first
	}
	fit := func(r modbus.Request) bool {
		// The latest reply may come twice, so its shape proves nothing either.
		likeLatest := shapeOf(r) == shapeOf(to.last.request) && (!patient || c.port.repeats)
		mayBeRefused := r.Function != k.Function || len(to.answered) == 0
		likeLatest = likeLatest || mayBeRefused && to.last.refuses(r.Function)
		return r.Check() == nil && !shapeOf(r).like(shapeOf(k.Request), margin) && !likeLatest && !c.isShared(to, r)
	}
	if patient && to.misses < 2 && c.recognisable(to) {
		return to.last.request, true
	}
	candidates := to.harmlessReads(k.Request, patient)
	longer := candidates[0]
	candidates = slices.DeleteFunc(candidates, func(r modbus.Request) bool { return !fit(r) })
	if len(candidates) == 0 {
		return modbus.Request{}, false
	}
	var useful []modbus.Request
	for _, r := range candidates {
		listed := slices.ContainsFunc(useful, func(u modbus.Request) bool { return shapeOf(u) == shapeOf(r) })
		// A read that is sure to be answered is worth repeating until it has caught up.
		worthwhile := clears(r) > obstacle || patient && to.answers(r)
		if worthwhile && !listed {
			useful = append(useful, r)
		}
	}
	if len(useful) == 0 {
		// Every usual length is owed. A unit that is alive may well answer a longer read.
		for longer.Count = 16; c.heard == to && to.misses%2 == 0 && longer.Check() == nil; longer.Count += 2 {
			if clears(longer) > obstacle && fit(longer) {
				return longer, true
			}
		}
		return slices.MaxFunc(candidates, func(a, b modbus.Request) int { return cmp.Compare(clears(a), clears(b)) }), true
	}
	if patient && to.answers(useful[0]) && to.misses < 12 {
		return useful[0], true
	}
	// Each shape tried on a dead unit is used up until it answers, so the last few
	// are kept fresh for a resync that follows a sign of life.
	const kept = 3
	round := len(useful)
	if !k.strict && !patient {
		round = max(round-kept, min(round, kept))
	}
	return useful[to.misses%round], true
}

// harmlessReads lists reads, those likeliest to be answered first. One of another
// function comes early, because even its refusal is a proof.
func (p *peer) harmlessReads(r modbus.Request, patient bool) []modbus.Request {
	var list []modbus.Request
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
	} else if p.last.refuses(modbus.ReadHolding) || p.last.refuses(modbus.ReadInput) {
		base.Address = 0 // a refusal proves less than data, and most meters have registers there
	}
	add := func(function modbus.Function, address, count uint16) {
		wide := base.Wide && !function.Bits()
		list = append(list, modbus.Request{Unit: r.Unit, Function: function, Address: address, Count: count, Wide: wide})
	}
	own, other := modbus.ReadHolding, modbus.ReadInput
	if base.Function == other {
		own, other = other, own
	}
	a := base.Address
	if patient { // the unit may ignore most of the rest
		add(own, a, 1)
	}
	add(own, a, 2)
	add(other, a, 2)
	add(own, a, 4)
	add(own, a, 1)
	add(own, a, 6)
	add(own, a-min(a, 6), 8)
	add(modbus.ReadCoils, 0, 1)
	add(modbus.ReadDiscrete, 0, 1)
	add(own, a, 12)
	return list
}
