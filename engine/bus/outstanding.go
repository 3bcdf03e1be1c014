package bus

import (
	"bytes"
	"slices"
	"time"

	"meterhost/engine/modbus"
)

// A reply names no address, so a late one can pass for the reply to any request
// of the same function and length. A transaction id is no proof either: a
// gateway puts the current id on whatever the meter sends. What can be relied on
// is that a unit answers in order. A ledger therefore lists the replies that a
// unit may still owe, and strikes one off only when a later request's reply has
// come.

// shape is all that a reply tells of its request.
type shape struct {
	function modbus.Function
	// size is the bytes of data for a read, and the address for a write.
	size int
}

func shapeOf(r modbus.Request) shape {
	if r.Function.Reads() {
		return shape{r.Function, r.Function.Size(int(r.Count))}
	}
	return shape{r.Function, int(r.Address)}
}

// replyShape needs the first three bytes of a normal reply.
func replyShape(f modbus.Frame) shape {
	if f.Function().Reads() {
		return shape{f.Function(), int(f.PDU[1])}
	}
	return shape{f.Function(), int(f.PDU[1])<<8 | int(f.PDU[2])}
}

// like reports whether two shapes are the same, give or take margin bytes.
func (s shape) like(t shape, margin int) bool {
	return s.function == t.function && max(s.size-t.size, t.size-s.size) <= margin
}

// debt stands for the unanswered requests of one shape. They are numbered from
// first to last, perhaps with others in between, so a unit that is dead for
// years takes no more memory.
type debt struct {
	shape
	first, last uint64
	// request is the latest of them, and mixed says that the others may differ.
	request modbus.Request
	mixed   bool
	sentAt  time.Duration
}

type ledger struct {
	sent  uint64
	debts []debt
	// good has reads that the unit has answered, one of each shape, oldest first.
	good []modbus.Request
	// lastPDU is the latest reply, and lastRequest what it was credited to.
	lastPDU     []byte
	lastRequest modbus.Request
	lastAt      time.Duration
	// twins has, by read, a reply that was doubted as a copy and proved true.
	twins map[[3]uint16]string
	// misses counts the fences in a row that proved nothing.
	misses int
}

func (c *Conn) ledger(unit uint8) *ledger {
	if c.Spec.AnyUnit {
		unit = 0
	}
	l := c.bus.ledgers[unit]
	if l == nil {
		l = &ledger{}
		c.bus.ledgers[unit] = l
	}
	return l
}

func sameRead(a, b modbus.Request) bool {
	return a.Unit == b.Unit && a.Function == b.Function && a.Address == b.Address && a.Count == b.Count
}

// owe enters a request that has been sent.
func (l *ledger) owe(r modbus.Request, now time.Duration) {
	l.sent++
	s := shapeOf(r)
	for i := range l.debts {
		if d := &l.debts[i]; d.shape == s {
			d.last, d.sentAt, d.mixed, d.request = l.sent, now, d.mixed || !sameRead(d.request, r), r
			return
		}
	}
	l.debts = append(l.debts, debt{shape: s, first: l.sent, last: l.sent, request: r, sentAt: now})
}

// settle takes a reply for that of the earliest request it could belong to, and
// strikes off that one and all before it. It reports whether any was owed.
func (l *ledger) settle(f modbus.Frame, margin int) bool {
	_, refused := f.Exception()
	earliest, owed := l.sent, false
	for _, d := range l.debts {
		if refused && d.function == f.Function() || !refused && d.like(replyShape(f), margin) {
			earliest = min(earliest, d.first)
			owed = owed || refused || d.shape == replyShape(f)
		}
	}
	if !owed {
		return false
	}
	l.debts = slices.DeleteFunc(l.debts, func(d debt) bool { return d.last <= earliest })
	for i := range l.debts {
		l.debts[i].first = max(l.debts[i].first, earliest+1)
	}
	return true
}

// forget strikes off what was sent before a time.
func (l *ledger) forget(before time.Duration) {
	l.debts = slices.DeleteFunc(l.debts, func(d debt) bool { return d.sentAt < before })
}

// foreign reports whether a debt holds requests whose replies k must not take.
func (k *call) foreign(d debt) bool {
	return d.function == k.Function && (!k.anyAge || d.mixed || !sameRead(d.request, k.Request))
}

// obstacle returns the number of the last owed reply that could pass for k's, or 0.
func (l *ledger) obstacle(k *call, margin int) (last uint64) {
	for _, d := range l.debts {
		if k.foreign(d) && (k.strict || d.like(shapeOf(k.Request), margin)) {
			last = max(last, d.last)
		}
	}
	return last
}

// owesOthers reports whether an exception now could answer a request from before k.
func (l *ledger) owesOthers(k *call) bool {
	return slices.ContainsFunc(l.debts, func(d debt) bool { return d.first <= k.since && k.foreign(d) })
}

// heard records the latest reply, and the request it was taken for, if any.
func (l *ledger) heard(r modbus.Request, f modbus.Frame, now time.Duration) {
	l.lastRequest, l.lastPDU, l.lastAt = r, append(l.lastPDU[:0], f.PDU...), now
}

// repeats reports whether a frame is the same as the one before it.
func (l *ledger) repeats(f modbus.Frame) bool { return bytes.Equal(l.lastPDU, f.PDU) }

// copied reports whether a reply to k may really be a second copy of the one
// before it. Registers that stand still give the same read the same reply, so
// that is doubted only on the heels of the last.
func (l *ledger) copied(k *call, f modbus.Frame, sentAt time.Duration) bool {
	const heels = 250 * time.Millisecond
	return l.repeats(f) && k.Function.Reads() && (!sameRead(l.lastRequest, k.Request) || sentAt-l.lastAt < heels)
}

func twinKey(r modbus.Request) [3]uint16 { return [3]uint16{uint16(r.Function), r.Address, r.Count} }

func (l *ledger) provenTwin(r modbus.Request, f modbus.Frame) bool {
	return l.twins[twinKey(r)] == string(f.PDU)
}

func (l *ledger) proveTwin(r modbus.Request, f modbus.Frame) {
	const remembered = 256
	if l.twins == nil || len(l.twins) >= remembered {
		l.twins = map[[3]uint16]string{}
	}
	l.twins[twinKey(r)] = string(f.PDU)
}

// answered remembers a read that can serve as a fence.
func (l *ledger) answered(r modbus.Request) {
	const remembered = 8
	l.good = slices.DeleteFunc(l.good, func(g modbus.Request) bool { return shapeOf(g) == shapeOf(r) })
	l.good = append(slices.Delete(l.good, 0, max(0, len(l.good)+1-remembered)), r)
}
