package frame

import (
	"encoding/hex"
	"strings"
)

const (
	asciiStart = ':'
	asciiEnd   = "\r\n"
	// asciiOverhead is the start, two digits each for the unit and the LRC, and the end.
	asciiOverhead = 1 + 2 + 2 + 2
	// hexDigits has first the digits that are sent, and then those that are accepted too.
	hexDigits = "0123456789ABCDEFabcdef"
)

// lrc is 0 over bytes that end in their own LRC.
func lrc(data []byte) (sum byte) {
	for _, b := range data {
		sum -= b
	}
	return sum
}

func appendHex(dst []byte, b byte) []byte { return append(dst, hexDigits[b>>4], hexDigits[b&0x0F]) }

func appendASCII(dst []byte, frame Frame) []byte {
	dst = append(dst, asciiStart)
	dst = appendHex(dst, frame.Unit)
	for _, b := range frame.PDU {
		dst = appendHex(dst, b)
	}
	dst = appendHex(dst, lrc(frame.PDU)-frame.Unit)
	return append(dst, asciiEnd...)
}

func parseASCII(buf []byte, d Direction) (Frame, int, State) {
	if buf[0] != asciiStart {
		return Frame{}, 0, Noise
	}
	end := 1
	for end < min(len(buf), MaxFrame-len(asciiEnd)) && strings.IndexByte(hexDigits, buf[end]) >= 0 {
		end++
	}
	digits := buf[1:end]
	pairs := digits[:len(digits)/2*2]
	data, _ := hex.AppendDecode(nil, pairs) // it cannot fail on pairs of hex digits
	var frame Frame
	if len(data) > 0 {
		frame = Frame{Unit: data[0], PDU: data[1:]}
	}

	size := end + len(asciiEnd)
	tail := string(buf[end:min(size, len(buf))])
	if tail == "" || tail == asciiEnd[:1] {
		return frame, 0, Partial
	}
	if tail != asciiEnd || len(pairs) != len(digits) || !isSoundASCII(data, d) {
		return frame, 0, Damaged
	}
	frame.PDU = data[1 : len(data)-1]
	return frame, size, Whole
}

// isSoundASCII reports whether some bytes are a unit, a PDU and their LRC. A reply must also
// be as long as it says. A server takes any request, so that it can refuse it.
func isSoundASCII(data []byte, d Direction) bool {
	const shortest = 3 // a unit, a function and the LRC
	if len(data) < shortest || lrc(data) != 0 {
		return false
	}
	pdu := data[1 : len(data)-1]
	size, _ := pduSize(pdu, d)
	return d == Requests || size == len(pdu)
}
