package client

import (
	"cmp"
	"slices"
	"time"

	"meterhost/engine/modbus/frame"
)

// A reply names no address, so a late one can pass for the reply to any request
// of the same function and length. A transaction id is no proof either: a
// gateway puts the current id on whatever the meter sends. What can be relied on
// is that a unit answers in order. So the client lists the replies that a unit may
// still owe, and strikes one off only when a later request's reply has come.

// shape is all that a reply tells of its request.
type shape struct {
	function frame.Function
	// size is the bytes of data for a read, and the address for a write.
	size int
	// exception is set for a refusal, which has no size.
	exception frame.Exception
}

func shapeOf(r frame.Request) shape {
	if r.Function.Reads() {
		return shape{function: r.Function, size: r.DataSize()}
	}
	return shape{function: r.Function, size: int(r.Address)}
}

// replyShape needs a whole exception, or the first three bytes of another reply.
func replyShape(f frame.Frame) shape {
	s := shape{function: f.Function()}
	exception, refused := f.Exception()
	switch {
	case refused:
		s.exception = max(exception, 1)
	case s.function.Reads():
		s.size = int(f.PDU[1])
	default:
		s.size = int(f.PDU[1])<<8 | int(f.PDU[2])
	}
	return s
}

func (s shape) refused() bool { return s.exception != 0 }

// like reports whether two shapes are the same, give or take margin bytes.
func (s shape) like(t shape, margin int) bool {
	return s.function == t.function && s.exception == t.exception && max(s.size-t.size, t.size-s.size) <= margin
}

// answers reports whether a reply of this shape could be for a request of another.
func (s shape) answers(request shape, margin int) bool {
	return s.refused() && s.function == request.function || s.like(request, margin)
}

func sameRead(a, b frame.Request) bool {
	return a.Unit == b.Unit && a.Function == b.Function && a.Address == b.Address && a.Count == b.Count
}

// pendingRequest stands for some unanswered requests of one shape. They are numbered
// from first to last, perhaps with others in between.
type pendingRequest struct {
	shape
	first, last uint64
	// request is the latest of them, and mixed says that the others may differ.
	request frame.Request
	mixed   bool
	sentAt  time.Duration
	// sender takes them along if its name moves to another port.
	sender *Bus
}

// outstanding is the replies that one unit may still owe.
type outstanding struct {
	// sent is the number of the latest request.
	sent    uint64
	pending []pendingRequest
}

// add enters a request that has been sent.
func (o *outstanding) add(sender *Bus, r frame.Request, now time.Duration) {
	o.sent++
	o.merge(pendingRequest{shape: shapeOf(r), first: o.sent, last: o.sent, request: r, sentAt: now, sender: sender})
}

// assume enters a reply that may come although this list has no request for it.
func (o *outstanding) assume(sender *Bus, s shape, now time.Duration) {
	o.sent++
	o.merge(pendingRequest{shape: s, first: o.sent, last: o.sent, mixed: true, sentAt: now, sender: sender})
}

// inherit replaces a sender's requests with those that it had at another port, as if they had
// been sent after all others.
func (o *outstanding) inherit(sender *Bus, other []pendingRequest) {
	o.pending = slices.DeleteFunc(o.pending, func(p pendingRequest) bool { return p.sender == sender })
	if len(other) == 0 {
		return
	}
	earliest := slices.MinFunc(other, func(a, b pendingRequest) int { return cmp.Compare(a.first, b.first) }).first
	next := o.sent + 1
	for _, p := range other {
		p.first = next + p.first - earliest
		p.last = next + p.last - earliest
		p.mixed = true
		o.sent = max(o.sent, p.last)
		o.merge(p)
	}
}

// merge keeps a short list exact. A long one only widens its entries, so that a unit
// that is dead for years takes no more memory.
func (o *outstanding) merge(later pendingRequest) {
	const exact = 32
	for i, earlier := range slices.Backward(o.pending) {
		if earlier.shape != later.shape || earlier.sender != later.sender {
			continue
		}
		adjoins := earlier.last+1 >= later.first && sameRead(earlier.request, later.request)
		if !adjoins && len(o.pending) < exact {
			break
		}
		later.first = min(earlier.first, later.first)
		later.last = max(earlier.last, later.last)
		later.mixed = later.mixed || earlier.mixed || !sameRead(earlier.request, later.request)
		o.pending[i] = later
		return
	}
	o.pending = append(o.pending, later)
}

// settle takes a reply for that of the earliest request it could belong to, and
// strikes off that one and all before it. It reports whether any was owed.
func (o *outstanding) settle(f frame.Frame, margin int) bool {
	reply := replyShape(f)
	earliest := o.sent
	owed := false
	for _, p := range o.pending {
		if reply.answers(p.shape, margin) {
			earliest = min(earliest, p.first)
			owed = owed || reply.answers(p.shape, 0)
		}
	}
	if owed {
		o.strike(earliest)
	}
	return owed
}

// strike strikes off the requests up to a number.
func (o *outstanding) strike(upTo uint64) {
	o.pending = slices.DeleteFunc(o.pending, func(p pendingRequest) bool { return p.last <= upTo })
	for i := range o.pending {
		o.pending[i].first = max(o.pending[i].first, upTo+1)
	}
}

// count returns at most how many replies like this are owed for requests up to a number.
func (o *outstanding) count(s shape, margin int, upTo uint64) (n uint64) {
	for _, p := range o.pending {
		if p.like(s, margin) && p.first <= upTo {
			n += min(p.last, upTo) - p.first + 1
		}
	}
	return n
}

// earliest returns the number of the earliest pending request.
func (o *outstanding) earliest() uint64 {
	first := o.sent
	for _, p := range o.pending {
		first = min(first, p.first)
	}
	return first
}

// firstOf returns the number of the earliest pending request that may be this very read.
func (o *outstanding) firstOf(r frame.Request) uint64 {
	first := o.sent
	for _, p := range o.pending {
		if p.shape == shapeOf(r) && (p.mixed || sameRead(p.request, r)) {
			first = min(first, p.first)
		}
	}
	return first
}

// owes reports whether a reply could be for a request up to a number.
func (o *outstanding) owes(reply shape, margin int, upTo uint64) bool {
	return slices.ContainsFunc(o.pending, func(p pendingRequest) bool {
		return p.first <= upTo && reply.answers(p.shape, margin)
	})
}

// forget strikes off what was sent before a time.
func (o *outstanding) forget(before time.Duration) {
	o.pending = slices.DeleteFunc(o.pending, func(p pendingRequest) bool { return p.sentAt < before })
}

// mustNotTake reports whether some pending requests have replies that are not k's.
func (k *call) mustNotTake(p pendingRequest) bool {
	return p.function == k.Function && (!k.anyAge || p.mixed || !sameRead(p.request, k.Request))
}

// obstacle returns the number of the last owed reply that could pass for k's, or 0.
func (o *outstanding) obstacle(k *call, margin int) (last uint64) {
	for _, p := range o.pending {
		if k.mustNotTake(p) && (k.strict || p.like(shapeOf(k.Request), margin)) {
			last = max(last, p.last)
		}
	}
	return last
}

// owesOthers reports whether an exception now could answer a request from before k.
func (o *outstanding) owesOthers(k *call) bool {
	return slices.ContainsFunc(o.pending, func(p pendingRequest) bool { return p.first <= k.since && k.mustNotTake(p) })
}
