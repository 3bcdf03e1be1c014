package client

import (
	"bytes"
	"context"
	"slices"

	"meterhost/engine/modbus/frame"
	"meterhost/store/problem"
)

// witness is a way to get the registers of a read in replies of other lengths, which
// cannot be another master's.
type witness struct {
	reads []frame.Request
	// skip is the bytes in their data that come before the wanted ones.
	skip int
}

// noWitness stands for the index of a witness where the unit answers none.
const noWitness = -1

// witnessesOf lists longer reads that contain r, and then its two halves.
func witnessesOf(r frame.Request) (list []witness) {
	if r.Function.Bits() {
		return nil
	}
	// An even number keeps the alignment that meters with 32-bit values insist on.
	extras := []uint16{2, 4, 6}
	for _, extra := range extras {
		longer := r
		longer.Count += extra
		list = append(list, witness{reads: []frame.Request{longer}})
	}
	for _, extra := range extras {
		if r.Address >= extra {
			longer := r
			longer.Address -= extra
			longer.Count += extra
			list = append(list, witness{reads: []frame.Request{longer}, skip: longer.DataSize() - r.DataSize()})
		}
	}
	first, second := r, r
	first.Count = max(r.Count/2&^1, 1)
	second.Address += first.Count
	second.Count -= first.Count
	return append(list, witness{reads: []frame.Request{first, second}})
}

// confirm returns the registers of a read whose reply, data, may be another master's.
// It trusts a witness that agrees, or a longer read alone where the caller allows that.
func (c *Conn) confirm(ctx context.Context, k *call, data []byte) ([]byte, error) {
	const tries = 4
	for range tries {
		data = slices.Clone(data)
		seen, whole, err := c.askWitness(ctx, k.Request)
		switch {
		case err != nil:
			return nil, err
		case seen == nil:
			return c.confirmByRepeating(ctx, k.Request)
		case bytes.Equal(seen, data):
			return data, nil
		case whole && k.mayLengthen && !allZero(seen): // some meters give zeros for a read that they dislike
			return seen, nil
		}
		data, err = c.retry(ctx, k)
		if err != nil {
			return nil, err
		}
	}
	return c.confirmByRepeating(ctx, k.Request)
}

// confirmByRepeating is for a read that no witness confirms. Failing an undisturbed reply, it
// needs the same one several times in a row, each as promptly as the unit answers, and then
// not once among the replies that the other master gets.
func (c *Conn) confirmByRepeating(ctx context.Context, r frame.Request) ([]byte, error) {
	const tries = 4
	for range tries {
		if data, err := c.undisturbedReply(ctx, r); data != nil || err != nil {
			return data, err
		}
		k := &call{Request: r, steady: true}
		data, err := c.steadyReply(ctx, k)
		if err != nil {
			return nil, err
		}
		if data != nil && !c.overheard(ctx, k, data) {
			return data, nil
		}
	}
	delete(c.peer(r.Unit).witnesses, keyOf(r))
	return nil, c.unconfirmable(r.Unit)
}

// undisturbedReply is for another master whose requests can be seen. If it has asked nothing
// from before a resync until the reply, the reply is ours. Otherwise the data is nil.
func (c *Conn) undisturbedReply(ctx context.Context, r frame.Request) ([]byte, error) {
	const tries = 3
	for range tries {
		if !c.peer(r.Unit).foreign.allAsked(shapeOf(r), c.port.margin()) {
			break
		}
		c.peer(r.Unit).outstanding.assume(c.bus, shapeOf(r), c.port.quietFrom) // so that there is a resync
		before := c.bus.UnitHealth(r.Unit)
		data, err := c.retry(ctx, &call{Request: r, steady: true})
		if err != nil {
			return nil, err
		}
		after := c.bus.UnitHealth(r.Unit)
		disturbed := after.ForeignRequests > before.ForeignRequests || after.Noise > before.Noise
		if !disturbed && after.Timeouts == before.Timeouts {
			return data, nil
		}
	}
	return nil, nil
}

// steadyReply asks several times between two resyncs. It returns nil if the replies
// differ, if one is slow, or if so many like them came besides that those may be ours.
func (c *Conn) steadyReply(ctx context.Context, k *call) (steady []byte, _ error) {
	const times = 3
	var surplus int64
	for i := range times {
		data, err := c.retry(ctx, k)
		if err != nil {
			return nil, err
		}
		prompt := k.delay <= 2*c.bus.replyDelay(k.Unit)+settled
		if !prompt || i > 0 && !bytes.Equal(steady, data) {
			return nil, nil
		}
		if i == 0 {
			surplus = c.bus.UnitHealth(k.Unit).SurplusReplies
		}
		steady = slices.Clone(data)
	}
	if err := c.reopen(ctx, k); err != nil {
		return nil, err
	}
	err := c.resync(ctx, &call{Request: k.Request, peer: k.peer})
	if err != nil || c.bus.UnitHealth(k.Unit).SurplusReplies-surplus >= times-1 {
		return nil, ctx.Err()
	}
	return steady, nil
}

func allZero(data []byte) bool {
	return !slices.ContainsFunc(data, func(b byte) bool { return b != 0 })
}

// askWitness returns the registers of r as a witness has them, or nil if the unit
// answers none. Whole says that they came in one reply.
func (c *Conn) askWitness(ctx context.Context, r frame.Request) (data []byte, whole bool, _ error) {
	from, key := c.peer(r.Unit), keyOf(r)
	list := witnessesOf(r)
	known, tried := from.witnesses[key]
	if tried && known == noWitness {
		return nil, false, nil
	}
	found := noWitness
	ignored := false
	for n := 0; n < len(list) && found == noWitness; n++ {
		i := (known + n) % len(list)
		whole = len(list[i].reads) == 1
		if ignored && whole {
			continue // a unit that ignores one longer read would cost a time-out for each
		}
		seen, err := c.readWitness(ctx, list[i])
		if code := problem.CodeOf(err); code == problem.Cancelled || code == problem.Unreachable {
			return nil, false, err
		}
		ignored = ignored || Silent(err) && !tried
		if seen != nil {
			found = i
			data = seen[:r.DataSize()]
		}
	}
	if from.witnesses == nil || len(from.witnesses) >= maxRemembered {
		from.witnesses = map[readKey]int{}
	}
	from.witnesses[key] = found
	return data, whole && found != noWitness, nil
}

// readWitness returns no data if the witness is of no use. A longer read is made once, since
// many are for registers that the unit lacks.
func (c *Conn) readWitness(ctx context.Context, w witness) (data []byte, _ error) {
	for _, r := range w.reads {
		if r.Check() != nil || int(r.Count) > c.Spec.MaxRead || c.isShared(c.peer(r.Unit), r) {
			return nil, nil
		}
	}
	inHalves := len(w.reads) > 1
	for _, r := range w.reads {
		k := &call{Request: r, once: !inHalves, compared: inHalves}
		part, err := c.retry(ctx, k)
		if Silent(err) {
			k.peer.knocked = true
		}
		if err != nil || k.shared {
			return nil, err
		}
		data = append(data, part...)
	}
	return data[w.skip:], nil
}

// overheard listens for a while, and reports whether the other master gets this data,
// or else whether the listening was cut short.
func (c *Conn) overheard(ctx context.Context, k *call, data []byte) (heard bool) {
	c.listen(ctx, k.Unit, c.bus.clock.Elapsed()+othersCycle, func(f frame.Frame) {
		theirs, fits := f.Answers(k.Request)
		heard = heard || fits && bytes.Equal(theirs, data)
	})
	return heard || c.port.link == nil || ctx.Err() != nil
}
