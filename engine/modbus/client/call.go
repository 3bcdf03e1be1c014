package client

import (
	"slices"
	"time"

	"meterhost/engine/modbus/frame"
)

// callState is one request, through all its attempts.
type callState struct {
	frame.Request
	// target is the unit that is asked, at the port of the latest attempt.
	target *unitState

	// What the caller asks for:

	// anyAge accepts a late reply to an earlier sending of this very request.
	anyAge bool
	// mayLengthen says that the registers hold the same in a longer read.
	mayLengthen bool
	// checkOnly says that the call is made only to see a reply come. Its data is not used.
	checkOnly bool
	// alwaysResync asks for a resync even if the reply will have to be confirmed anyway.
	alwaysResync bool
	// compared says that the data counts only if it agrees with another reply, so a copy does no harm.
	compared bool
	// once forbids retries, and keeps a silence from counting against the unit.
	once bool

	// What the attempts have found:

	// lastBefore is the number of the unit's last request that was not part of this call.
	lastBefore uint64
	// resynced says that no reply owed from before could pass for this call's.
	resynced bool
	// refusalInDoubt says that an exception has come that may be another request's. Exceptions
	// all have one length, so a resync must then clear every request of the call's function.
	refusalInDoubt bool
	// suspectedCopy is the PDU of a reply that was not taken, since it was the same as the one before.
	suspectedCopy string
	// provingStill says that the reply before that one was to the same read.
	provingStill bool
	// askingAgain says that the request is repeated with no resync, to see if that reply was true.
	askingAgain bool
	// needsConfirming says that the reply may be another master's.
	needsConfirming bool
	// mayHaveActed says that the request was sent, and not refused.
	mayHaveActed bool

	exchange exchangeState
}

// exchangeState is what a call has met since its request was last sent.
type exchangeState struct {
	// sentAt is when the request's last byte was on the line.
	sentAt time.Duration
	// replyDelay is how long the unit took to answer, without the frames' own time on the line.
	replyDelay time.Duration
	// nothingOwed says that the unit owed no other reply when the request was sent.
	nothingOwed bool
	// nothingAlikeOwed says that it owed none that could pass for this one's.
	nothingAlikeOwed bool
	// fallbackErr is the error to give should nothing better come.
	fallbackErr error
	// unexplained is a frame that may be the reply, gone wrong. If the right one
	// follows, it was another master's.
	unexplained *frame.Frame
	// gotEarlierReply says that the reply to an earlier request has come under this one's ids.
	gotEarlierReply bool
}

// newCheck returns a call that is made in a single exchange, only to see a reply come.
func newCheck(r frame.Request, target *unitState) callState {
	return callState{Request: r, target: target, lastBefore: target.outstanding.latest, checkOnly: true}
}

func (e *exchangeState) keepUnexplained(f frame.Frame) {
	f.PDU = slices.Clone(f.PDU) // it lies in the receiver's buffer
	e.unexplained = &f
}

// gotSuspectedCopyAgain reports whether a frame is the same as the reply that the call has doubted.
func (call *callState) gotSuspectedCopyAgain(f frame.Frame) bool {
	return call.suspectedCopy == string(f.PDU)
}
