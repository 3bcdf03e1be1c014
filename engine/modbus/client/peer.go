package client

import (
	"slices"
	"time"

	"meterhost/engine/modbus/frame"
)

// peer is what a port knows of one unit.
type peer struct {
	outstanding outstanding
	// answered has reads that the unit has answered, one of each shape, oldest first.
	answered []frame.Request
	// misses counts the resyncs in a row that proved nothing.
	misses int
	// failedReads has the reads of those, since all were last tried.
	failedReads []readKey
	// knocked says that somebody suspects the unit of ignoring some requests.
	knocked bool

	last  lastReply
	twins map[readKey]twin
	// stillAt is when its registers were last proved to stand still, or 0.
	stillAt time.Duration
	// fault is what the unit last sent in place of an answer.
	fault fault

	// foreign has the shapes of the replies that another master gets from the unit.
	foreign foreignShapes
	// doubts changes whenever a reply that was taken may have been that master's, or an
	// earlier request's on a line that lags.
	doubts uint64
	// witnesses has, by read, which of its witnesses the unit answers.
	witnesses map[readKey]int
}

// readKey tells the reads of one unit apart.
type readKey struct {
	function       frame.Function
	address, count uint16
}

func keyOf(r frame.Request) readKey { return readKey{r.Function, r.Address, r.Count} }

// maxRemembered bounds what is kept for each read of a unit.
const maxRemembered = 256

func (c *Conn) peer(unit uint8) *peer {
	if c.Spec.AnyUnit {
		unit = 0
	}
	known := c.port.peers[unit]
	if known == nil {
		known = &peer{}
		c.port.peers[unit] = known
	}
	return known
}

const maxAnswered = 8

// noteAnswered remembers a read that can serve to resync.
func (p *peer) noteAnswered(r frame.Request) {
	s := shapeOf(r)
	p.answered = slices.DeleteFunc(p.answered, func(old frame.Request) bool { return shapeOf(old) == s })
	p.answered = slices.Delete(p.answered, 0, max(0, len(p.answered)+1-maxAnswered))
	p.answered = append(p.answered, r)
}

// forgetAnswered is for a function that the unit does not have, whatever it seemed to answer.
func (p *peer) forgetAnswered(function frame.Function) {
	p.answered = slices.DeleteFunc(p.answered, func(r frame.Request) bool { return r.Function == function })
}

// answers reports whether the unit has lately answered this very read.
func (p *peer) answers(r frame.Request) bool {
	return slices.ContainsFunc(p.answered, func(known frame.Request) bool { return sameRead(known, r) })
}

// mayHaveTaken reports whether a reply of this shape may have been taken from the unit.
func (p *peer) mayHaveTaken(s shape) bool {
	if s.refused() || len(p.answered) == maxAnswered {
		return p.outstanding.sent > 0
	}
	return slices.ContainsFunc(p.answered, func(r frame.Request) bool { return shapeOf(r) == s })
}
