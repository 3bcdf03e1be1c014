package frame

import "encoding/binary"

const (
	// rtuOverhead is the unit before a PDU, and the CRC after it.
	rtuOverhead = 1 + 2
	// shortestRTU is a frame whose PDU is only a function.
	shortestRTU = rtuOverhead + 1
	// crcPolynomial is that of CRC-16/MODBUS, lowest bit first.
	crcPolynomial = 0xA001
)

var crcTable = makeCRCTable()

func makeCRCTable() (table [256]uint16) {
	for i := range table {
		crc := uint16(i)
		for range 8 {
			carry := crc&1 == 1
			crc >>= 1
			if carry {
				crc ^= crcPolynomial
			}
		}
		table[i] = crc
	}
	return table
}

// crc16 is 0 over a frame that ends in its own CRC.
func crc16(data []byte) uint16 {
	crc := uint16(0xFFFF)
	for _, b := range data {
		crc = crc>>8 ^ crcTable[byte(crc)^b]
	}
	return crc
}

func appendRTU(dst []byte, frame Frame) []byte {
	start := len(dst)
	dst = append(dst, frame.Unit)
	dst = append(dst, frame.PDU...)
	return binary.LittleEndian.AppendUint16(dst, crc16(dst[start:]))
}

func parseRTU(buf []byte, d Direction) (Frame, int, State) {
	frame := Frame{Unit: buf[0], PDU: buf[1:]}
	pduLength, state := pduSize(frame.PDU, d)
	if state == Noise && d == Requests && isUnknownRequest(buf) {
		pduLength = len(buf) - rtuOverhead
	} else if state != Whole {
		return frame, 0, state
	}
	size := pduLength + rtuOverhead
	if len(buf) < size {
		return frame, 0, Partial
	}
	frame.PDU = frame.PDU[:pduLength]
	if crc16(buf[:size]) != 0 {
		return frame, 0, Damaged
	}
	return frame, size, Whole
}

// isUnknownRequest reports whether buf is exactly one request of a function whose
// length cannot be told. A server owes it an exception.
func isUnknownRequest(buf []byte) bool {
	if len(buf) < shortestRTU || len(buf) > maxPDU+rtuOverhead {
		return false
	}
	function := buf[1]
	return function != 0 && function < exceptionBit && crc16(buf) == 0
}
