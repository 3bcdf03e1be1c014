package bus

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"

	"meterhost/engine/modbus"
	"meterhost/store/problem"
)

// margin is by how many bytes two replies must differ to be told apart. On a bus
// that has sent a reply of the wrong length, a register or two proves nothing.
func (b *Bus) margin() int {
	if b.miscounts {
		return 4
	}
	return 0
}

// fence makes sure that no reply still owed can pass for k's. It sends a harmless
// read whose reply looks like none of them: once that has come, so have they, or
// they never will.
func (c *Conn) fence(ctx context.Context, k *call) error {
	b, l := c.bus, k.ledger
	if c.Spec.LateLimit > 0 {
		l.forget(b.clock.Elapsed() - c.Spec.LateLimit)
	}
	const maxFences = 6
	for range maxFences {
		obstacle := l.obstacle(k, b.margin())
		if obstacle == 0 || b.unguarded {
			return nil
		}
		f := &call{Request: l.pickFence(k, obstacle, b.margin()), ledger: l, since: l.sent}
		_, err := c.exchange(ctx, f)
		if l.obstacle(k, b.margin()) == 0 && ctx.Err() == nil && b.link != nil {
			l.misses = 0
			return nil
		}
		l.misses++
		if problem.CodeOf(err) == problem.Timeout && (k.twin || l.misses > 10) {
			e := problem.From(err)
			return e.WithHint("%s; if it is alive and ignores reads that it does not expect, set lateLimit=10s", e.Hint)
		}
		if err != nil && !errors.Is(err, errDoubt) && problem.CodeOf(err) != problem.Exception {
			return err
		}
	}
	return problem.New(problem.BadReply, "unit %d on %s may still owe late replies", k.Unit, c.Spec).
		WithHint("raise timeout; if the meter is never late, set lateLimit")
}

// pickFence chooses among the reads whose reply would clear the obstacle, and
// moves on to another each time one fails, since some meters ignore a request
// that they do not like.
func (l *ledger) pickFence(k *call, obstacle uint64, margin int) modbus.Request {
	// clears returns up to where a reply to r would settle the ledger.
	clears := func(r modbus.Request) uint64 {
		first := uint64(math.MaxUint64)
		for _, d := range l.debts {
			if d.like(shapeOf(r), margin) {
				first = min(first, d.first)
			}
		}
		return first
	}
	candidates := slices.DeleteFunc(l.fences(k.Request), func(r modbus.Request) bool {
		// The latest reply may come twice, so its shape proves nothing either.
		return r.Check() != nil || shapeOf(r).like(shapeOf(k.Request), margin) || shapeOf(r) == shapeOf(l.lastRequest)
	})
	var useful []modbus.Request
	for _, r := range candidates {
		if clears(r) > obstacle && !slices.ContainsFunc(useful, func(u modbus.Request) bool { return shapeOf(u) == shapeOf(r) }) {
			useful = append(useful, r)
		}
	}
	if len(useful) == 0 {
		return slices.MaxFunc(candidates, func(a, b modbus.Request) int { return cmp.Compare(clears(a), clears(b)) })
	}
	// Each shape tried on a dead unit is used up until it answers, so the last few
	// are kept fresh for a strict fence, which follows a sign of life.
	const kept = 3
	round := len(useful)
	if !k.strict {
		round = max(round-kept, min(round, kept))
	}
	return useful[l.misses%round]
}

// fences lists harmless reads, those likeliest to be answered first. One of
// another function comes early, because even its refusal is a proof.
func (l *ledger) fences(r modbus.Request) []modbus.Request {
	read := func(function modbus.Function, address, count uint16) modbus.Request {
		return modbus.Request{Unit: r.Unit, Function: function, Address: address, Count: count}
	}
	var list []modbus.Request
	for _, g := range slices.Backward(l.good) {
		list = append(list, read(g.Function, g.Address, min(g.Count, 2)), read(g.Function, g.Address, g.Count))
	}
	own, other := modbus.ReadHolding, modbus.ReadInput
	if r.Function == other {
		own, other = other, own
	}
	a := r.Address
	if len(list) > 0 {
		a = list[0].Address
	}
	return append(list, read(own, a, 2), read(other, a, 2), read(own, a, 4), read(own, a, 1), read(own, a, 6), read(own, a-min(a, 6), 8),
		read(modbus.ReadCoils, 0, 1), read(modbus.ReadDiscrete, 0, 1), read(own, a, 12))
}
