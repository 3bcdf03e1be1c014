package client

import (
	"cmp"
	"math"
	"slices"

	"meterhost/engine/modbus/frame"
)

// pickResyncRead chooses the read that should end a resync soonest. It moves on to another
// each time one fails, since some meters ignore a request that they do not like. With
// preferLatest, it takes the unit's latest read if the reply to that can be told by its data.
func (c *Conn) pickResyncRead(call *callState, preferLatest bool) (_ frame.Request, found bool) {
	target := call.target
	if preferLatest && c.hasDistinctiveData(&target.last) {
		return target.last.request, true
	}
	candidates := target.harmlessReads(call.Request, c.lastHeard == target)
	candidates = slices.DeleteFunc(candidates, func(r frame.Request) bool { return !c.canResync(call, r) })
	if len(candidates) == 0 {
		return frame.Request{}, false
	}
	untried := slices.DeleteFunc(slices.Clone(candidates), func(r frame.Request) bool {
		return slices.Contains(target.failedResyncReads, keyOf(r))
	})
	if len(untried) == 0 {
		target.failedResyncReads = nil
		untried = candidates
	}
	upTo := target.outstanding.lastConfusable(call, c.line.margin())
	cheapest := slices.MinFunc(untried, func(a, b frame.Request) int {
		return cmp.Compare(c.resyncCost(call, a, upTo), c.resyncCost(call, b, upTo))
	})
	return cheapest, true
}

// resyncCost is about how often a read must be sent to settle the requests up to a number. Its
// replies are first credited to the requests like it that are outstanding.
func (c *Conn) resyncCost(call *callState, read frame.Request, upTo uint64) uint64 {
	const penaltyForGuess = 8
	ahead := call.target.outstanding.countLike(shapeOf(read), c.line.margin(), upTo)
	switch {
	case ahead > 0 && call.refusalInDoubt && read.Function == call.Function:
		return math.MaxUint64 // each such read is itself one more request to settle
	case call.target.hasAnswered(read):
		return ahead
	}
	return ahead + penaltyForGuess
}

// canResync reports whether the reply to a read could be told from a call's, from another
// master's, and from a second copy of the latest reply.
func (c *Conn) canResync(call *callState, read frame.Request) bool {
	target := call.target
	resemblesCall := shapeOf(read).isLike(shapeOf(call.Request), c.line.margin())
	if read.Check() != nil || resemblesCall || c.resemblesForeign(target, read) {
		return false
	}
	copyMayCome := c.line.seen.copies || c.lastHeard != target || call.suspectedCopy != ""
	if !copyMayCome {
		return true
	}
	if shapeOf(read) == shapeOf(target.last.request) {
		return false
	}
	mayBeRefused := read.Function != call.Function || len(target.answered) == 0
	return !mayBeRefused || !target.last.refuses(read.Function)
}

// harmlessReads lists reads of the unit that a request is for, those likeliest to be answered
// first. Alive says that the unit has just shown life.
func (u *unitState) harmlessReads(request frame.Request, alive bool) []frame.Request {
	var reads []frame.Request
	for _, whole := range slices.Backward(u.answered) {
		whole.Unit = request.Unit
		start := whole
		start.Count = min(whole.Count, 2)
		reads = append(reads, start, whole)
	}
	// The guesses start from registers that the unit is known to have, if there are any.
	base := request
	if len(reads) > 0 {
		base = reads[0]
	}
	for _, guess := range u.guessedReads(base, alive) {
		reads = append(reads, frame.Request{
			Unit:     request.Unit,
			Function: guess.function,
			Address:  guess.address,
			Count:    guess.count,
			Wide:     base.Wide && !guess.function.Bits(),
		})
	}
	return reads
}

// guessedReads lists reads of several lengths near another. One of the other function comes
// early, because even its refusal is a proof.
func (u *unitState) guessedReads(near frame.Request, alive bool) []readKey {
	same, other := frame.ReadHolding, frame.ReadInput
	if near.Function == frame.ReadInput {
		same, other = other, same
	}
	at := near.Address
	var guesses []readKey
	if alive && u.mayIgnoreReads { // the unit may ignore most of the rest
		guesses = append(guesses, readKey{same, at, 1})
	}
	guesses = append(guesses,
		readKey{same, at, 2},
		readKey{other, at, 2},
		readKey{same, at, 4},
		readKey{same, at, 1},
		readKey{same, at, 6},
		readKey{same, at - min(at, 6), 8},
	)
	// Each length that is tried on a dead unit is owed from then on, so some are kept for
	// when it has shown life.
	if !alive {
		return guesses
	}
	return append(guesses,
		readKey{frame.ReadCoils, 0, 1},
		readKey{frame.ReadDiscrete, 0, 1},
		readKey{same, at, 12},
		// The registers at hand may be the ones that it lacks, and most meters have some at 0.
		readKey{same, 0, 10},
		readKey{same, 0, 16},
	)
}

// hasDistinctiveData reports whether a reply could be told by its data, if its read were
// made again. Bytes of all zeros or all ones could be any read's.
func (c *Conn) hasDistinctiveData(reply *lastReply) bool {
	function := reply.request.Function
	if c.line.carriesSurplusReplies() || !function.Reads() || reply.refuses(function) {
		return false
	}
	data := reply.pdu[2:] // after the function and the byte count
	return slices.ContainsFunc(data, func(b byte) bool { return b != 0 && b != 0xFF })
}

// isRecognisedByData reports whether a frame shows by its data that it answers a check, which
// repeats the latest answered read after others have met silence. For a unit that answers reads
// of only one length, that is the only way to resync.
func (c *Conn) isRecognisedByData(call *callState, f frame.Frame) bool {
	if !call.checkOnly || call.exchange.nothingOwed || !call.target.mayIgnoreReads {
		return false
	}
	last := &call.target.last
	return c.isSameReadAnew(call, last) && last.isSameAs(f) && c.hasDistinctiveData(last)
}
