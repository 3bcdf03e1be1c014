package wire

import (
	"slices"
	"time"

	"meterhost/engine/modbus/frame"
)

const (
	// pieceGap is the pause between the pieces of a reply.
	pieceGap = 20 * time.Millisecond
	// mbapLengthAt is the offset of the low byte of a Modbus TCP frame's length.
	mbapLengthAt = 5
)

var noises = [][]byte{{0x00}, {0xFF}, {0x00, 0x00}, {0xFF, 0xFE, 0x00}, []byte("keep-alive\r\n")}

// spoil turns a reply into the bursts in which it reaches the client.
func (s *session) spoil(r reply) []burst {
	at := max(r.at, s.repliedAt)
	if r.hangUp {
		return []burst{{at: at, hangUp: true}}
	}
	faults := &s.config.Faults
	isTCP := s.spec.Framing == frame.TCP
	data := s.encode(r)
	// A reply is either damaged or comes with other bytes. Modbus TCP has no checksum, so
	// bytes that fill up a cut frame could be told from data by nobody.
	switch {
	case !isTCP && s.happens(faults.Corrupt):
		const lowBits = 5 // the next would only change the case of a hex digit in ASCII
		i := s.random.IntN(len(data))
		data[i] ^= 1 << s.random.IntN(lowBits)
	case isTCP && s.happens(faults.BadLength):
		plusOrMinusOne := 2*s.random.IntN(2) - 1
		data[mbapLengthAt] += byte(plusOrMinusOne)
	case s.happens(faults.Cut):
		data = data[:s.randomCut(data)]
		othersMayFollow := faults.Retag || faults.Master > 0
		if isTCP && othersMayFollow {
			return []burst{{at: at, data: data}, {at: at, hangUp: true}}
		}
	default:
		return s.pace(at, s.piecesOf(data)...)
	}
	return s.pace(at, data)
}

// encode returns a reply's bytes, with the faults that lie in its header.
func (s *session) encode(r reply) []byte {
	faults := &s.config.Faults
	switch {
	case faults.ZeroTransaction:
		r.frame.Transaction = 0
	case faults.Retag || r.foreign:
		r.frame.Transaction = s.transaction
	}
	if faults.AnswerAs > 0 {
		r.frame.Unit = uint8(faults.AnswerAs)
	}
	data := s.spec.Framing.Append(nil, r.frame)
	if s.spec.Framing == frame.TCP && faults.CopyLength {
		data[mbapLengthAt] = byte(1 + s.requestSize) // the length counts the unit too
	}
	return data
}

// piecesOf may add noise to a sound frame, split it, and add a second copy.
func (s *session) piecesOf(sound []byte) [][]byte {
	const maxSplits = 2
	faults := &s.config.Faults
	data := sound
	if s.happens(faults.Noise) {
		data = s.addNoise(sound)
	}
	var pieces [][]byte
	if s.happens(faults.Split) {
		for len(data) > 1 && len(pieces) < maxSplits {
			n := s.randomCut(data)
			pieces = append(pieces, data[:n])
			data = data[n:]
		}
	}
	pieces = append(pieces, data)
	if s.happens(faults.Surplus) {
		pieces = append(pieces, sound)
	}
	return pieces
}

func (s *session) addNoise(data []byte) []byte {
	noise := noises[s.random.IntN(len(noises))]
	if s.coinToss() {
		return slices.Concat(data, noise)
	}
	return slices.Concat(noise, data)
}

// randomCut returns an offset that leaves at least one byte on either side.
func (s *session) randomCut(data []byte) int { return 1 + s.random.IntN(len(data)-1) }

// pace gives each piece the time at which its last byte arrives, if the first begins at start.
func (s *session) pace(start time.Duration, pieces ...[]byte) []burst {
	var bursts []burst
	for _, piece := range pieces {
		end := start + s.config.Pace.Time(len(piece))
		bursts = append(bursts, burst{at: end, data: piece})
		start = end + pieceGap
	}
	return bursts
}
