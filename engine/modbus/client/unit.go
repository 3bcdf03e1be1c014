package client

import (
	"slices"
	"time"

	"meterhost/engine/modbus/frame"
)

// unitState is what is known of one unit on a line.
type unitState struct {
	outstanding outstanding
	// answered has reads that the unit has answered, one of each shape, oldest first.
	answered []frame.Request
	// fault is what the unit last sent in place of an answer.
	fault fault
	// doubts is a version. It changes whenever a reply that was taken turns out to be in doubt.
	doubts uint64

	// For resyncs:

	// mayIgnoreReads says that the unit is suspected of staying silent where others would refuse.
	mayIgnoreReads bool
	// resyncFailures counts the resync reads that have failed since a resync last succeeded.
	resyncFailures int
	// failedResyncReads has those reads, since all were last tried.
	failedResyncReads []readKey

	// For copies:

	last lastReply
	// trueRepeats has the reads whose reply was the same as the one before it, and proved true.
	trueRepeats map[readKey]trueRepeat
	// provedStillAt is when its registers were last proved to stand still, or 0.
	provedStillAt time.Duration

	// For other masters:

	// foreign has the shapes of the replies that another master gets from the unit.
	foreign foreignShapes
	// crossChecks has, for a read, the index of the cross-check that the unit answers.
	crossChecks map[readKey]int
}

const (
	// maxAnswered bounds a unit's list of answered reads.
	maxAnswered = 8
	// maxRemembered bounds a unit's other lists and maps.
	maxRemembered = 256
)

// readKey tells the reads of one unit apart.
type readKey struct {
	function       frame.Function
	address, count uint16
}

func keyOf(r frame.Request) readKey { return readKey{r.Function, r.Address, r.Count} }

func sameRead(a, b frame.Request) bool { return a.Unit == b.Unit && keyOf(a) == keyOf(b) }

// unitKey returns the key of a unit in line.units. With anyUnit, all ids are one device.
func (c *Conn) unitKey(unit uint8) uint8 {
	if c.Spec.AnyUnit {
		return 0
	}
	return unit
}

// unit returns what is known of a unit at the present port, and starts a record if there is none.
func (c *Conn) unit(unit uint8) *unitState { return c.line.unit(c.unitKey(unit)) }

// noteAnswered remembers a read that can serve to resync.
func (u *unitState) noteAnswered(r frame.Request) {
	s := shapeOf(r)
	if newest := len(u.answered) - 1; newest >= 0 && shapeOf(u.answered[newest]) == s {
		u.answered[newest] = r // the usual case, in which nothing has to move
		return
	}
	sameShape := slices.IndexFunc(u.answered, func(old frame.Request) bool { return shapeOf(old) == s })
	switch {
	case sameShape >= 0:
		u.answered = slices.Delete(u.answered, sameShape, sameShape+1)
	case len(u.answered) == maxAnswered:
		u.answered = slices.Delete(u.answered, 0, 1)
	}
	u.answered = append(u.answered, r)
}

// forgetAnswered is for a function that the unit does not have, whatever it seemed to answer.
func (u *unitState) forgetAnswered(function frame.Function) {
	u.answered = slices.DeleteFunc(u.answered, func(r frame.Request) bool { return r.Function == function })
}

// hasAnswered reports whether the unit has lately answered this very read.
func (u *unitState) hasAnswered(r frame.Request) bool {
	return slices.ContainsFunc(u.answered, func(known frame.Request) bool { return sameRead(known, r) })
}

// mayHaveGiven reports whether a reply of this shape may have been taken from the unit.
func (u *unitState) mayHaveGiven(s shape) bool {
	mayBeUnlisted := s.isRefusal() || len(u.answered) == maxAnswered
	if mayBeUnlisted {
		return u.outstanding.latest > 0
	}
	return slices.ContainsFunc(u.answered, func(r frame.Request) bool { return shapeOf(r) == s })
}
