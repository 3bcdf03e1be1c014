package client

import (
	"bytes"
	"slices"
	"time"

	"meterhost/engine/modbus/frame"
	"meterhost/engine/transport"
)

// A reply can come twice, and a gateway can put the next request's header on the
// second copy. From then on each reply would go to the request after its own. So a
// reply that is the same as the one before is not taken until a resync has shown
// that nothing is owed. Under transaction ids it is enough to ask again: if the first
// reply was a copy, the second is the true one.

// lastReply is the latest reply from a unit.
type lastReply struct {
	pdu []byte
	// request is what it was credited to, if anything.
	request frame.Request
	at      time.Duration
	// copies counts how often it has come again unasked.
	copies int
	// unexplained says that it fitted no request. The same again is then the same fault again.
	unexplained bool
}

func (l *lastReply) sameAs(f frame.Frame) bool { return bytes.Equal(l.pdu, f.PDU) }

func (l *lastReply) refuses(function frame.Function) bool {
	f := frame.Frame{PDU: l.pdu}
	_, refused := f.Exception()
	return refused && f.Function() == function
}

// noteReply records the latest reply, and the request it was taken for, if any.
func (c *Conn) noteReply(from *peer, r frame.Request, f frame.Frame) {
	from.last = lastReply{pdu: append(from.last.pdu[:0], f.PDU...), request: r, at: c.port.quietFrom}
	if r.Function != 0 {
		c.port.lastSpeaker = from
	}
}

// repeated returns the earlier reply that a frame is the same as, or nil. A Modbus TCP
// gateway writes the unit id too, so there a copy may be of another unit's reply.
func (c *Conn) repeated(from *peer, f frame.Frame) *lastReply {
	speaker := c.port.lastSpeaker
	if c.Spec.Framing == frame.TCP && speaker != nil && speaker.last.sameAs(f) {
		return &speaker.last
	}
	if from.last.sameAs(f) {
		return &from.last
	}
	return nil
}

// mayBeCopy reports whether what looks like the reply to k may be a second copy of the
// reply before.
func (c *Conn) mayBeCopy(k *call, f frame.Frame, refused bool) bool {
	earlier := c.repeated(k.peer, f)
	switch {
	case earlier == nil || !k.Function.Reads() || k.compared && !refused:
		return false
	case k.proof && refused && !c.port.repeats:
		return false // a resync may meet one refusal after another
	case c.follows(k, earlier):
		k.standing = c.mustProveStill(k)
		c.port.lag.unproven = c.port.lag.unproven || !k.standing && c.port.lastSpeaker == k.peer
		return k.standing
	case c.port.repeats:
		return true
	case refused && c.Spec.Medium == transport.Serial:
		return false // with no gateway to hold it back, a copy has had the time to come and go
	case refused && c.Searching:
		return false // a search meets one refusal after another, and stores nothing
	}
	// As long as the line has never sent a reply twice, a meter whose registers are
	// mostly 0 is spared a resync in every poll.
	return c.Spec.LateLimit == 0 && !k.peer.twins[keyOf(k.Request)].explains(f)
}

// mustProveStill is for a read that has got the same reply as last time, as it does when its
// registers stand still. On a line without faults a read that is made alone is checked only
// now and then, and only once registers have been seen to move.
func (c *Conn) mustProveStill(k *call) bool {
	switch {
	case c.Spec.LateLimit != 0:
		return false
	case c.port.faulty():
		return true
	case k.proof:
		return false
	case !k.alone:
		return true
	}
	due := k.peer.stillAt == 0 || k.sentAt-k.peer.stillAt > time.Hour
	return c.port.moving && due
}

// faulty reports whether the line has sent replies twice, or has another master.
func (p *port) faulty() bool { return p.repeats || p.others.trouble != nil }

// recognisable reports whether the latest reply of a unit could be told by its data, if
// its read were made again. Zeros and ones could be anything's.
func (c *Conn) recognisable(from *peer) bool {
	last := &from.last
	function := last.request.Function
	if c.port.faulty() || !function.Reads() || last.refuses(function) {
		return false
	}
	return slices.ContainsFunc(last.pdu[2:], func(b byte) bool { return b != 0 && b != 0xFF })
}

// recognised reports whether a frame shows by its data that it answers k, which repeats
// the latest answered read after others have met silence. For a unit that answers reads
// of only one length, that is the only way to resync.
func (c *Conn) recognised(k *call, f frame.Frame) bool {
	from := k.peer
	return k.proof && !k.alone && from.knocked && c.follows(k, &from.last) && from.last.sameAs(f) && c.recognisable(from)
}

// follows reports whether k is the read that an earlier reply answered, made anew. Without
// transaction ids that must be some time later, since a copy comes on the heels of its original.
func (c *Conn) follows(k *call, earlier *lastReply) bool {
	const heels = 250 * time.Millisecond
	return sameRead(earlier.request, k.Request) && (c.tagged() || k.sentAt-earlier.at >= heels)
}

// twin is a read whose reply was the same as the one before it, and proved true.
type twin struct {
	pdu string
	// proofs counts the different replies for which that has happened in a row.
	proofs int
}

// explains reports whether a frame needs no further proof. Two reads that have
// changed in step several times hold the same quantity.
func (t twin) explains(f frame.Frame) bool {
	const inStep = 3
	return t.proofs >= inStep || t.pdu == string(f.PDU)
}

// noteTwin records whether the reply that is being taken for k is the same as the one before.
func (c *Conn) noteTwin(k *call, f frame.Frame) {
	p, key := k.peer, keyOf(k.Request)
	if c.follows(k, &p.last) && !p.last.sameAs(f) {
		c.port.moving = true
	}
	switch {
	case k.doubted == string(f.PDU) && k.standing:
		p.stillAt = k.sentAt
	case k.doubted == string(f.PDU):
		if p.twins == nil || len(p.twins) >= maxRemembered {
			p.twins = map[readKey]twin{}
		}
		p.twins[key] = twin{pdu: string(f.PDU), proofs: p.twins[key].proofs + 1}
	case len(p.twins) > 0 && p.twins[key].proofs > 0 && c.repeated(p, f) == nil:
		p.twins[key] = twin{pdu: p.twins[key].pdu}
	}
}
