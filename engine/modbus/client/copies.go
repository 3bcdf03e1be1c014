package client

import (
	"bytes"
	"time"

	"meterhost/engine/modbus/frame"
	"meterhost/engine/transport"
)

// A reply can come twice, and a gateway can put the next request's header on the
// second copy. From then on each reply would go to the request after its own. So a
// reply that is the same as the one before is not taken until a resync has shown
// that nothing is owed. Under transaction ids it is enough to ask again: if the first
// reply was a copy, the second is the true one.
//
// Many true replies are the same as the one before, too. The rules in mayBeCopy and
// mustProveStill say which are taken unchecked.

const (
	// copyWindow is how soon after its original a copy comes, unless a gateway holds it back.
	copyWindow = 250 * time.Millisecond
	// stillProofLasts is how long registers that were proved to stand still are not checked again.
	stillProofLasts = time.Hour
	// proofsOfSameQuantity is after how many changes in step two reads are taken to hold one quantity.
	proofsOfSameQuantity = 3
)

// lastReply is the latest reply from a unit.
type lastReply struct {
	pdu []byte
	// request is what it was credited to. For a stray it is the zero value.
	request frame.Request
	at      time.Duration
	// copies counts how often it has come again unasked.
	copies int
	// unexplained says that it fitted no request. The same again is then the same fault again.
	unexplained bool
}

func (r *lastReply) isSameAs(f frame.Frame) bool { return bytes.Equal(r.pdu, f.PDU) }

func (r *lastReply) wasCredited() bool { return r.request.Function != 0 }

func (r *lastReply) refuses(function frame.Function) bool {
	f := frame.Frame{PDU: r.pdu}
	_, refused := f.Exception()
	return refused && f.Function() == function
}

// noteReply records the latest reply, and the request it was taken for, if any.
func (c *Conn) noteReply(from *unitState, r frame.Request, f frame.Frame) {
	pdu := append(from.last.pdu[:0], f.PDU...)
	from.last = lastReply{pdu: pdu, request: r, at: c.line.quietFrom}
	if from.last.wasCredited() {
		c.line.lastAnswerer = from
	}
}

// identicalReply returns the earlier reply that a frame is the same as, or nil. A Modbus TCP
// gateway writes the unit id too, so there a copy may be of another unit's reply.
func (c *Conn) identicalReply(from *unitState, f frame.Frame) *lastReply {
	answerer := c.line.lastAnswerer
	if c.Spec.Framing == frame.TCP && answerer != nil && answerer.last.isSameAs(f) {
		return &answerer.last
	}
	if from.last.isSameAs(f) {
		return &from.last
	}
	return nil
}

// isSameReadAnew reports whether a call is the read that an earlier reply answered, made anew.
// Without transaction ids, that counts only once a copy has had the time to come.
func (c *Conn) isSameReadAnew(call *callState, earlier *lastReply) bool {
	if !sameRead(earlier.request, call.Request) {
		return false
	}
	return c.hasTransactionIDs() || call.exchange.sentAt-earlier.at >= copyWindow
}

// checkForCopy returns errDoubt if what looks like a call's reply must be checked for being a
// second copy of the reply before.
func (c *Conn) checkForCopy(call *callState, f frame.Frame, refused bool) error {
	original := c.identicalReply(call.target, f)
	if original == nil || c.isCopyHarmless(call, refused) {
		return nil
	}
	if !c.isSameReadAnew(call, original) {
		if c.mayBeCopy(call, f, refused) {
			return c.doubtCopy(call, f, refused)
		}
		return nil
	}
	call.provingStill = c.mustProveStill(call)
	if call.provingStill {
		return c.doubtCopy(call, f, refused)
	}
	if c.line.lastAnswerer == call.target {
		c.line.lag.unproven = true // if that was a copy, the gateway is now one reply behind
	}
	return nil
}

// isCopyHarmless reports whether a call needs no check, whatever the reply before was to.
func (c *Conn) isCopyHarmless(call *callState, refused bool) bool {
	switch {
	case !call.Function.Reads():
		return true // the reply to a write names its address
	case refused:
		return call.checkOnly && !c.line.seen.copies // a resync may meet one refusal after another
	}
	return call.compared
}

// mayBeCopy is the rule for a reply that is the same as the one before, to another request.
func (c *Conn) mayBeCopy(call *callState, f frame.Frame, refused bool) bool {
	switch {
	case c.line.seen.copies:
		return true
	case refused && c.Spec.Medium == transport.Serial:
		return false // with no gateway to hold it back, a copy has had the time to come and go
	case refused && c.Searching:
		return false // a search meets one refusal after another, and stores nothing
	case c.Spec.LateLimit != 0:
		return false // the option switches this check off
	}
	// A meter whose registers are mostly 0 is spared a resync in every poll.
	return !call.target.trueRepeats[keyOf(call.Request)].explains(f)
}

// mustProveStill is the rule for a read that has got the same reply as last time, as it does
// when its registers stand still.
func (c *Conn) mustProveStill(call *callState) bool {
	switch {
	case c.Spec.LateLimit != 0:
		return false // the option switches this check off
	case c.line.carriesSurplusReplies():
		return true
	case call.checkOnly:
		return false
	case !call.exchange.nothingOwed:
		return true
	}
	// On a line without faults it is checked only now and then, and only once registers have moved.
	provedAt := call.target.provedStillAt
	due := provedAt == 0 || call.exchange.sentAt-provedAt > stillProofLasts
	return due && c.line.seen.changingValues
}

// doubtCopy has a call ask again, after a resync unless transaction ids make that needless.
func (c *Conn) doubtCopy(call *callState, f frame.Frame, refused bool) error {
	c.traceReply(f, "may be a second copy of the reply before")
	call.suspectedCopy = string(f.PDU)
	call.anyAge = false
	err := c.doubt(call, refused)
	idsSuffice := c.hasTransactionIDs() && call.exchange.nothingAlikeOwed && !c.line.seen.copies
	if idsSuffice && !call.checkOnly {
		call.askingAgain = true
		call.resynced = true
	}
	return err
}

// trueRepeat is a read whose reply was the same as the one before it, and proved true.
type trueRepeat struct {
	pdu string
	// proofs counts the different replies for which that has happened in a row.
	proofs int
}

// explains reports whether a frame needs no further proof.
func (t trueRepeat) explains(f frame.Frame) bool {
	return t.proofs >= proofsOfSameQuantity || t.pdu == string(f.PDU)
}

// learnFromRepeat notes how the reply that is being taken compares with the one before, so
// that later ones need fewer checks.
func (c *Conn) learnFromRepeat(call *callState, f frame.Frame) {
	u, key := call.target, keyOf(call.Request)
	if c.isSameReadAnew(call, &u.last) && !u.last.isSameAs(f) {
		c.line.seen.changingValues = true
	}
	provedTrue := call.gotSuspectedCopyAgain(f)
	known := u.trueRepeats[key]
	switch {
	case provedTrue && call.provingStill:
		u.provedStillAt = call.exchange.sentAt
	case provedTrue:
		u.noteTrueRepeat(key, f)
	case known.proofs > 0 && c.identicalReply(u, f) == nil:
		known.proofs = 0 // the two reads are no longer in step
		u.trueRepeats[key] = known
	}
}

func (u *unitState) noteTrueRepeat(key readKey, f frame.Frame) {
	if u.trueRepeats == nil || len(u.trueRepeats) >= maxRemembered {
		u.trueRepeats = map[readKey]trueRepeat{}
	}
	u.trueRepeats[key] = trueRepeat{pdu: string(f.PDU), proofs: u.trueRepeats[key].proofs + 1}
}
