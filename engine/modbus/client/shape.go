package client

import (
	"encoding/binary"

	"meterhost/engine/modbus/frame"
)

// shape is all that a reply tells of its request. Replies of one shape can pass for each other.
type shape struct {
	function frame.Function
	// size is the bytes of data for a read, and the address for a write.
	size int
	// exception is set for a refusal, which has no size.
	exception frame.Exception
}

// shapeBytes is how much of any reply's PDU is enough to tell its shape.
const shapeBytes = 3

// shapeOf returns the shape of the normal reply to a request.
func shapeOf(r frame.Request) shape {
	if r.Function.Reads() {
		return shape{function: r.Function, size: r.DataSize()}
	}
	return shape{function: r.Function, size: int(r.Address)}
}

// replyShape needs a whole reply, or shapeBytes of one.
func replyShape(f frame.Frame) shape {
	s := shape{function: f.Function()}
	exception, refused := f.Exception()
	switch {
	case refused:
		s.exception = max(exception, 1) // code 0 would mean that it is no refusal
	case s.function.Reads():
		s.size = int(f.PDU[1])
	default:
		s.size = int(binary.BigEndian.Uint16(f.PDU[1:]))
	}
	return s
}

func (s shape) isRefusal() bool { return s.exception != 0 }

// isLike reports whether two shapes are the same, give or take margin bytes.
func (s shape) isLike(other shape, margin int) bool {
	difference := max(s.size-other.size, other.size-s.size)
	return s.function == other.function && s.exception == other.exception && difference <= margin
}

// mayAnswer reports whether a reply of this shape could be for a request of another.
func (s shape) mayAnswer(request shape, margin int) bool {
	if s.isRefusal() {
		return s.function == request.function
	}
	return s.isLike(request, margin)
}
