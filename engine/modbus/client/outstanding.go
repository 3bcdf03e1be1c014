package client

import (
	"cmp"
	"slices"
	"time"

	"meterhost/engine/modbus/frame"
)

// outstanding lists the requests that one unit may still answer. Requests are numbered from 1
// as they are sent. A unit answers in order, so a reply settles its own request and all before
// it. A time-out settles nothing, since the reply may only be late.
type outstanding struct {
	// latest is the number of the latest request, or 0.
	latest  uint64
	pending []pendingRequest
}

// pendingRequest stands for some unanswered requests of one shape. They are numbered
// from first to last, perhaps with others in between.
type pendingRequest struct {
	shape
	first, last uint64
	// request is the latest of them, and sentAt its time.
	request frame.Request
	sentAt  time.Duration
	// mixed says that they may not all be that same request.
	mixed bool
	// sender takes them along if its name moves to another port.
	sender *Bus
}

// add enters a request that has been sent.
func (o *outstanding) add(sender *Bus, r frame.Request, at time.Duration) {
	o.addNext(pendingRequest{shape: shapeOf(r), request: r, sentAt: at, sender: sender})
}

// assume enters a reply that may come although this list has no request for it.
func (o *outstanding) assume(sender *Bus, s shape, at time.Duration) {
	o.addNext(pendingRequest{shape: s, mixed: true, sentAt: at, sender: sender})
}

func (o *outstanding) addNext(p pendingRequest) {
	o.latest++
	p.first = o.latest
	p.last = o.latest
	o.merge(p)
}

// inherit replaces a sender's requests with those that it had at another port, as if they had
// been sent after all others.
func (o *outstanding) inherit(sender *Bus, brought []pendingRequest) {
	o.pending = slices.DeleteFunc(o.pending, func(p pendingRequest) bool { return p.sender == sender })
	if len(brought) == 0 {
		return
	}
	earliest := slices.MinFunc(brought, func(a, b pendingRequest) int { return cmp.Compare(a.first, b.first) }).first
	next := o.latest + 1
	for _, p := range brought {
		p.first = next + p.first - earliest
		p.last = next + p.last - earliest
		p.mixed = true
		o.latest = max(o.latest, p.last)
		o.merge(p)
	}
}

// merge keeps a short list exact. A long one only widens its entries, so that a unit
// that is dead for years takes no more memory.
func (o *outstanding) merge(later pendingRequest) {
	const longList = 32
	for i, earlier := range slices.Backward(o.pending) {
		if earlier.shape != later.shape || earlier.sender != later.sender {
			continue
		}
		same := sameRead(earlier.request, later.request)
		staysExact := same && earlier.last+1 >= later.first
		if !staysExact && len(o.pending) < longList {
			break
		}
		later.first = min(earlier.first, later.first)
		later.last = max(earlier.last, later.last)
		later.mixed = later.mixed || earlier.mixed || !same
		o.pending[i] = later
		return
	}
	o.pending = append(o.pending, later)
}

// settle credits a reply to the earliest request that it could answer, give or take margin
// bytes. A reply that fits no request exactly settles nothing.
func (o *outstanding) settle(reply shape, margin int) {
	earliest := o.latest
	fitsExactly := false
	for _, p := range o.pending {
		if reply.mayAnswer(p.shape, margin) {
			earliest = min(earliest, p.first)
			fitsExactly = fitsExactly || reply.mayAnswer(p.shape, 0)
		}
	}
	if fitsExactly {
		o.settleUpTo(earliest)
	}
}

// settleUpTo removes a request and all before it.
func (o *outstanding) settleUpTo(number uint64) {
	o.pending = slices.DeleteFunc(o.pending, func(p pendingRequest) bool { return p.last <= number })
	for i := range o.pending {
		o.pending[i].first = max(o.pending[i].first, number+1)
	}
}

// forgetBefore removes the requests that were sent before a time.
func (o *outstanding) forgetBefore(t time.Duration) {
	o.pending = slices.DeleteFunc(o.pending, func(p pendingRequest) bool { return p.sentAt < t })
}

func (o *outstanding) isEmpty() bool { return len(o.pending) == 0 }

// has reports whether this very request is known to be pending.
func (o *outstanding) has(r frame.Request) bool {
	return slices.ContainsFunc(o.pending, func(p pendingRequest) bool { return sameRead(p.request, r) })
}

// owes reports whether a reply could be for a request up to a number.
func (o *outstanding) owes(reply shape, margin int, upTo uint64) bool {
	return slices.ContainsFunc(o.pending, func(p pendingRequest) bool {
		return p.first <= upTo && reply.mayAnswer(p.shape, margin)
	})
}

// countLike returns at most how many replies like this are owed for requests up to a number.
func (o *outstanding) countLike(s shape, margin int, upTo uint64) uint64 {
	var count uint64
	for _, p := range o.pending {
		if p.isLike(s, margin) && p.first <= upTo {
			count += min(p.last, upTo) - p.first + 1
		}
	}
	return count
}

// earliest returns the number of the earliest pending request.
func (o *outstanding) earliest() uint64 {
	first := o.latest
	for _, p := range o.pending {
		first = min(first, p.first)
	}
	return first
}

// earliestOf returns the number of the earliest pending request that may be this very read.
func (o *outstanding) earliestOf(r frame.Request) uint64 {
	first := o.latest
	for _, p := range o.pending {
		if p.shape == shapeOf(r) && (p.mixed || sameRead(p.request, r)) {
			first = min(first, p.first)
		}
	}
	return first
}

// lastConfusable returns the number of the last request whose reply could pass for a call's, or 0.
func (o *outstanding) lastConfusable(call *callState, margin int) uint64 {
	var last uint64
	for _, p := range o.pending {
		alike := call.refusalInDoubt || p.isLike(shapeOf(call.Request), margin)
		if alike && p.couldMislead(call) {
			last = max(last, p.last)
		}
	}
	return last
}

// owesEarlierRefusal reports whether an exception now could answer a request from before a call.
func (o *outstanding) owesEarlierRefusal(call *callState) bool {
	return slices.ContainsFunc(o.pending, func(p pendingRequest) bool {
		return p.first <= call.lastBefore && p.couldMislead(call)
	})
}

// couldMislead reports whether these requests have the function of a call, and replies that the
// call must not take.
func (p pendingRequest) couldMislead(call *callState) bool {
	asGoodAsItsOwn := call.anyAge && !p.mixed && sameRead(p.request, call.Request)
	return p.function == call.Function && !asGoodAsItsOwn
}
