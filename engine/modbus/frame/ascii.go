package frame

import (
	"encoding/hex"
	"strings"
)

const hexDigits = "0123456789ABCDEFabcdef"

// lrc is 0 over bytes that end in their own LRC.
func lrc(data []byte) (sum byte) {
	for _, b := range data {
		sum -= b
	}
	return sum
}

func appendASCII(dst []byte, frame Frame) []byte {
	put := func(b byte) { dst = append(dst, hexDigits[b>>4], hexDigits[b&15]) }
	dst = append(dst, ':')
	put(frame.Unit)
	for _, b := range frame.PDU {
		put(b)
	}
	put(lrc(frame.PDU) - frame.Unit)
	return append(dst, '\r', '\n')
}

func parseASCII(buf []byte, d Direction) (Frame, int, State) {
	if buf[0] != ':' {
		return Frame{}, 0, Noise
	}
	end := 1
	for end < len(buf) && end < MaxFrame-2 && strings.IndexByte(hexDigits, buf[end]) >= 0 {
		end++
	}
	digits := buf[1:end]
	data, _ := hex.AppendDecode(nil, digits[:len(digits)&^1]) // they are hex digits, in pairs
	var frame Frame
	if len(data) > 0 {
		frame = Frame{Unit: data[0], PDU: data[1:]}
	}
	switch tail := string(buf[end:min(end+2, len(buf))]); {
	case tail == "" || tail == "\r":
		return frame, 0, Partial
	case tail != "\r\n" || len(digits)%2 != 0 || len(data) < 3 || lrc(data) != 0 || !fits(data[1:len(data)-1], d):
		return frame, 0, Damaged
	}
	frame.PDU = data[1 : len(data)-1]
	return frame, end + 2, Whole
}
