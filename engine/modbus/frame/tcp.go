package frame

import "encoding/binary"

// The offsets in the MBAP header, which starts with the transaction id, and its size.
const (
	protocolAt = 2
	lengthAt   = 4
	unitAt     = 6
	tcpHeader  = 7
)

func appendTCP(dst []byte, frame Frame) []byte {
	const modbusProtocol = 0
	dst = binary.BigEndian.AppendUint16(dst, frame.Transaction)
	dst = binary.BigEndian.AppendUint16(dst, modbusProtocol)
	dst = binary.BigEndian.AppendUint16(dst, uint16(1+len(frame.PDU))) // the length counts the unit too
	dst = append(dst, frame.Unit)
	return append(dst, frame.PDU...)
}

func parseTCP(buf []byte, d Direction) (Frame, int, State) {
	for i := protocolAt; i < min(lengthAt, len(buf)); i++ {
		if buf[i] != 0 {
			return Frame{}, 0, Noise
		}
	}
	if len(buf) <= tcpHeader {
		return Frame{}, 0, Partial
	}
	frame := Frame{Transaction: binary.BigEndian.Uint16(buf), Unit: buf[unitAt], PDU: buf[tcpHeader:]}
	stated := int(binary.BigEndian.Uint16(buf[lengthAt:])) - 1
	size, state := tcpPDUSize(frame, stated, d)
	if state != Whole {
		return frame, 0, state
	}
	if len(frame.PDU) < size {
		return frame, 0, Partial
	}
	frame.PDU = frame.PDU[:size]
	return frame, tcpHeader + size, Whole
}

// tcpPDUSize is pduSize for a frame whose header states a length. A server goes by the header,
// so that it can refuse any request. A client, which has no checksum, needs the two to agree.
func tcpPDUSize(frame Frame, stated int, d Direction) (int, State) {
	if d == Requests {
		if !isPDUSize(stated) || frame.PDU[0] == 0 {
			return 0, Noise
		}
		return stated, Whole
	}
	size, state := pduSize(frame.PDU, d)
	if state == Whole && size != stated && !isKnownMisstatement(frame, stated) {
		return 0, Damaged
	}
	return size, state
}

func isPDUSize(n int) bool { return n >= 1 && n <= maxPDU }

// isKnownMisstatement reports whether a reply's MBAP length is wrong in a way that
// leaves no doubt of where the reply ends. Some devices send the header of the
// request back unchanged, and some miscount an exception.
func isKnownMisstatement(reply Frame, stated int) bool {
	switch {
	case !isPDUSize(stated):
		return false
	case reply.PDU[0]&exceptionBit != 0:
		return true
	case reply.Function().writesMany():
		return stated > headSize+1 // the request had a byte count and data
	}
	return stated == headSize
}
