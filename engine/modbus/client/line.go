package client

import (
	"time"

	"meterhost/engine/modbus/frame"
	"meterhost/store/problem"
)

// line is what is known of the line behind one port. Whoever has the turn there owns it.
type line struct {
	// These start anew with each connection.
	openedAt time.Duration
	in       receiver
	echo     echoState
	// silentRequests counts the requests in a row that brought not one byte.
	silentRequests int
	// awaitingReply says that the latest request has had no reply.
	awaitingReply bool

	// These are of the latest request. Out is its bytes, and pdu the buffer that they were made from.
	pdu, out     []byte
	transaction  uint16
	lastUnit     uint8
	lastFunction frame.Function

	// quietFrom is when the line last carried anything.
	quietFrom time.Duration

	units map[uint8]*unitState
	// lastAnswerer is the unit whose reply was last taken.
	lastAnswerer *unitState

	seen    history
	lag     lag
	masters otherMasters
}

func (l *line) startConnection(now time.Duration) {
	l.openedAt = now
	l.in = receiver{buf: l.in.buf[:0]}
	l.echo = echoUnknown
	l.silentRequests = 0
	l.awaitingReply = false
}

// unit returns what is known of a unit, and starts a record if there is none.
func (l *line) unit(key uint8) *unitState {
	u := l.units[key]
	if u != nil {
		return u
	}
	if l.units == nil {
		l.units = map[uint8]*unitState{}
	}
	u = &unitState{}
	l.units[key] = u
	return u
}

// trouble is what is wrong with the line, as of its latest frame.
func (l *line) trouble() *problem.Error {
	if l.masters.active(l.quietFrom) {
		return l.masters.trouble
	}
	return l.lag.trouble
}

// carriesSurplusReplies reports whether the line has ever sent a reply twice, or shown another master.
func (l *line) carriesSurplusReplies() bool { return l.seen.copies || l.masters.everHeard() }

// miscountBytes is how far out a reply of the wrong length mostly is: a register or two.
const miscountBytes = 4

// margin is by how many bytes two replies may differ and still count as alike.
func (l *line) margin() int {
	if l.seen.wrongLengths {
		return miscountBytes
	}
	return 0
}

// history is what a line has shown at some time. Each makes the client more careful from then on.
type history struct {
	// wrongLengths says that a reply has had the wrong length.
	wrongLengths bool
	// copies says that a reply has come twice.
	copies bool
	// lag says that a request has got the reply to an earlier one, and not its own.
	lag bool
	// changingValues says that the same read, made twice in a row, has brought different replies.
	changingValues bool
}

func (h *history) add(other history) {
	h.wrongLengths = h.wrongLengths || other.wrongLengths
	h.copies = h.copies || other.copies
	h.lag = h.lag || other.lag
	h.changingValues = h.changingValues || other.changingValues
}
