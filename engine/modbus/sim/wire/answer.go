package wire

import (
	"cmp"
	"time"

	"meterhost/engine/modbus/frame"
	"meterhost/engine/transport"
)

const (
	defaultLateBy = 3 * time.Second
	// longestUnzeroedRead is the most registers that the fault ZeroBlocks leaves alone.
	longestUnzeroedRead = 4
)

// handle queues the reply to a request of the client, if it gets one. Size is its bytes on the line.
func (s *session) handle(request frame.Frame, now time.Duration, size int) {
	s.transaction = request.Transaction
	s.requestSize = len(request.PDU)
	s.runMaster(now)
	if s.collidesWithMaster(now) || s.comesTooSoon(request.Unit, now) {
		return
	}
	if write, isBroadcast := s.parseBroadcast(request); isBroadcast {
		s.broadcast(write)
		return
	}
	r, sent := s.replyTo(request, now+s.config.Pace.Time(size)+s.config.Delay)
	if !sent {
		return
	}
	if !r.hangUp {
		r.frame = s.passThroughGateway(r.frame)
	}
	s.enqueue(r)
}

// comesTooSoon reports whether a request is ignored, since the devices need a rest.
func (s *session) comesTooSoon(unit uint8, now time.Duration) bool {
	faults := &s.config.Faults
	gap := faults.Gap
	if unit != s.repliedUnit {
		gap = max(gap, faults.UnitGap)
	}
	return now-s.openedAt < faults.Deaf || gap > 0 && now-s.repliedAt < gap
}

func (s *session) parseBroadcast(request frame.Frame) (_ frame.Request, isBroadcast bool) {
	if request.Unit != 0 || s.spec.Framing == frame.TCP {
		return frame.Request{}, false
	}
	r, err := request.Request()
	return r, err == nil && !r.Function.Reads()
}

func (s *session) broadcast(write frame.Request) {
	for _, d := range s.config.Devices {
		if d.Station().hears(s.spec) {
			_, _ = d.Serve(write) // nobody answers a broadcast
		}
	}
}

// replyTo returns what the gateway or the device makes of a request. At is when a prompt reply is due.
func (s *session) replyTo(request frame.Frame, at time.Duration) (_ reply, sent bool) {
	faults := &s.config.Faults
	r := reply{at: at, unit: request.Unit}
	device := s.device(request.Unit, s.spec)
	switch {
	case device == nil && s.spec.Framing != frame.TCP:
		return reply{}, false
	case device == nil:
		r.frame = request.Refuse(frame.GatewayTarget)
	case s.happens(faults.Offline):
		exceptions := [...]frame.Exception{frame.GatewayPath, frame.GatewayTarget}
		r.frame = request.Refuse(exceptions[s.random.IntN(len(exceptions))])
	case s.happens(faults.Hangup):
		r.hangUp = true
	default:
		r, sent = s.askDevice(device, request, at)
		if !sent {
			return reply{}, false
		}
		s.teachMaster(request, r.frame)
	}
	return r, true
}

// askDevice returns a device's reply, which may be lost or late.
func (s *session) askDevice(d Device, request frame.Frame, at time.Duration) (_ reply, sent bool) {
	faults := &s.config.Faults
	serve := frame.HandlerFunc(func(r frame.Request) ([]byte, error) { return s.serveWithFaults(d, r) })
	answer := frame.Answer(serve, request)
	exception, refused := answer.Exception()
	isIllegal := refused && exception <= frame.IllegalValue
	if s.happens(faults.Lost) || faults.Silent && isIllegal {
		return reply{}, false
	}
	if s.happens(faults.Late) {
		half := cmp.Or(faults.LateBy, defaultLateBy) / 2
		at += half + time.Duration(s.random.Int64N(int64(half)+1))
	}
	return reply{at: at, unit: request.Unit, frame: answer}, true
}

// serveWithFaults applies the faults that lie in the device rather than on the line.
func (l *Line) serveWithFaults(d Device, r frame.Request) ([]byte, error) {
	faults := &l.config.Faults
	if l.happens(faults.Busy) {
		return nil, frame.Busy
	}
	if !r.Function.ReadsRegisters() {
		return d.Serve(r)
	}
	first, count := int(r.Address), int(r.Count)
	if faults.MaxRead > 0 && count > faults.MaxRead {
		return nil, frame.IllegalValue
	}
	if faults.Hole > 0 && first <= faults.Hole && faults.Hole < first+count {
		return nil, frame.IllegalAddress
	}
	data, err := d.Serve(r)
	switch {
	case err != nil:
		return nil, err
	case faults.ZeroBlocks && count > longestUnzeroedRead:
		return make([]byte, len(data)), nil
	case l.happens(faults.Miscount):
		return l.miscount(data, count), nil
	}
	return data, nil
}

// miscount drops or adds a register at the front, so that every value is out of place.
func (l *Line) miscount(data []byte, registers int) []byte {
	if registers == frame.MaxRegisters || registers > 1 && l.coinToss() {
		return data[2:]
	}
	return append([]byte{0xDE, 0xAD}, data...)
}

// passThroughGateway returns what a gateway passes on when the meter has given this reply. One
// that is behind passes on the reply before. A Modbus TCP gateway gives that the present
// request's header, so there it may be another unit's.
func (s *session) passThroughGateway(fresh frame.Frame) frame.Frame {
	chance := s.config.Faults.Behind
	if chance == 0 || s.spec.Medium == transport.Serial {
		clear(s.heldBack)
		return fresh
	}
	key := fresh.Unit
	if s.spec.Framing == frame.TCP {
		key = 0
	}
	stale, isBehind := s.heldBack[key]
	if isBehind || s.happens(chance) {
		s.heldBack[key] = fresh.PDU
	}
	if isBehind {
		fresh.PDU = stale
	}
	return fresh
}
