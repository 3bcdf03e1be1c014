package frame

import "encoding/binary"

// tcpHeader is the length of the MBAP header: transaction, protocol, length, unit.
const tcpHeader = 7

func appendTCP(dst []byte, frame Frame) []byte {
	dst = binary.BigEndian.AppendUint16(dst, frame.Transaction)
	dst = binary.BigEndian.AppendUint32(dst, uint32(len(frame.PDU)+1))
	return append(append(dst, frame.Unit), frame.PDU...)
}

func parseTCP(buf []byte, d Direction) (Frame, int, State) {
	for _, b := range buf[min(2, len(buf)):min(4, len(buf))] {
		if b != 0 {
			return Frame{}, 0, Noise
		}
	}
	if len(buf) <= tcpHeader {
		return Frame{}, 0, Partial
	}
	frame := Frame{Transaction: binary.BigEndian.Uint16(buf), Unit: buf[6], PDU: buf[tcpHeader:]}
	stated := int(binary.BigEndian.Uint16(buf[4:])) - 1
	size, state := pduSize(frame.PDU, d)
	switch {
	case d == Requests && (stated < 1 || stated > maxPDU || frame.PDU[0] == 0):
		return frame, 0, Noise
	case d == Replies && state != Whole:
		return frame, 0, state
	case d == Replies && size != stated && !knownMisstatement(frame, stated):
		return frame, 0, Damaged
	case d == Requests:
		size = stated
	}
	if len(frame.PDU) < size {
		return frame, 0, Partial
	}
	frame.PDU = frame.PDU[:size]
	return frame, tcpHeader + size, Whole
}

// knownMisstatement reports whether a reply's MBAP length is wrong in a way that
// leaves no doubt of where the reply ends. Some devices send the header of the
// request back unchanged, and some miscount an exception.
func knownMisstatement(reply Frame, stated int) bool {
	const readRequest = 5
	switch function := reply.Function(); {
	case stated < 1 || stated > maxPDU:
		return false
	case reply.PDU[0]&exceptionBit != 0:
		return true
	case function == WriteCoils || function == WriteRegisters:
		return stated > readRequest+1
	}
	return stated == readRequest
}
