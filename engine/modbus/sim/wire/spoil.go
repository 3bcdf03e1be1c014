package wire

import (
	"slices"
	"time"

	"meterhost/engine/modbus/frame"
)

var noises = [][]byte{{0x00}, {0xFF}, {0x00, 0x00}, {0xFF, 0xFE, 0x00}, []byte("keep-alive\r\n")}

// spoil turns a reply into the bursts in which it reaches the client.
func (s *session) spoil(r reply) []burst {
	const pieceGap = 20 * time.Millisecond
	at := max(r.at, s.spokeAt)
	if r.hangUp {
		return []burst{{at: at, hangUp: true}}
	}
	f, framing := &s.config.Faults, s.spec.Framing
	switch {
	case f.ZeroTransaction:
		r.frame.Transaction = 0
	case f.Retag || r.foreign:
		r.frame.Transaction = s.transaction
	}
	if f.AnswerAs > 0 {
		r.frame.Unit = uint8(f.AnswerAs)
	}
	data := framing.Append(nil, r.frame)
	if framing == frame.TCP && f.CopyLength {
		data[5] = byte(s.requestSize + 1)
	}
	pieces := [][]byte{data}
	// A reply is either damaged or has company. Modbus TCP has no checksum, so
	// bytes that fill up a cut frame could be told from data by nobody.
	switch {
	case framing != frame.TCP && s.hits(f.Corrupt):
		data[s.random.IntN(len(data))] ^= 1 << s.random.IntN(5)
	case framing == frame.TCP && s.hits(f.BadLength):
		data[5] += byte(2*s.random.IntN(2) - 1)
	case s.hits(f.Cut):
		pieces[0] = data[:1+s.random.IntN(len(data)-1)]
		if framing == frame.TCP && (f.Retag || f.Master > 0) {
			return []burst{{at: at, data: pieces[0]}, {at: at, hangUp: true}}
		}
	default:
		pieces = s.accompany(data)
	}
	var bursts []burst
	for i, piece := range pieces {
		if at += s.config.Pace.Time(len(piece)); i > 0 {
			at += pieceGap
		}
		bursts = append(bursts, burst{at: at, data: piece})
	}
	return bursts
}

// accompany adds noise and a second copy to a sound frame, and cuts it in pieces.
func (s *session) accompany(frame []byte) [][]byte {
	f, data := &s.config.Faults, frame
	if s.hits(f.Noise) {
		noise := noises[s.random.IntN(len(noises))]
		if data = slices.Concat(noise, frame); s.hits(0.5) {
			data = slices.Concat(frame, noise)
		}
	}
	var pieces [][]byte
	if s.hits(f.Split) {
		for len(data) > 1 && len(pieces) < 2 {
			n := 1 + s.random.IntN(len(data)-1)
			pieces, data = append(pieces, data[:n]), data[n:]
		}
	}
	pieces = append(pieces, data)
	if s.hits(f.Surplus) {
		pieces = append(pieces, frame)
	}
	return pieces
}
