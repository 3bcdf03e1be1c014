package frame

import "encoding/binary"

var crcTable = func() (table [256]uint16) {
	for i := range table {
		crc := uint16(i)
		for range 8 {
			crc = crc>>1 ^ 0xA001*(crc&1)
		}
		table[i] = crc
	}
	return table
}()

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
	dst = append(append(dst, frame.Unit), frame.PDU...)
	return binary.LittleEndian.AppendUint16(dst, crc16(dst[start:]))
}

func parseRTU(buf []byte, d Direction) (Frame, int, State) {
	frame := Frame{Unit: buf[0], PDU: buf[1:]}
	size, state := pduSize(frame.PDU, d)
	if state == Noise && d == Requests && unknownRequest(buf) {
		size, state = len(buf)-3, Whole
	}
	switch {
	case state != Whole:
		return frame, 0, state
	case len(buf) < size+3:
		return frame, 0, Partial
	}
	frame.PDU = frame.PDU[:size]
	if crc16(buf[:size+3]) != 0 {
		return frame, 0, Damaged
	}
	return frame, size + 3, Whole
}

// unknownRequest reports whether buf is exactly one request of a function whose
// length cannot be told. A server owes it an exception.
func unknownRequest(buf []byte) bool {
	return len(buf) >= 4 && len(buf) <= maxPDU+3 && buf[1] != 0 && buf[1] < exceptionBit && crc16(buf) == 0
}
