package frame

import (
	"encoding/hex"
	"strings"
)

// Framing is a way to wrap a PDU for the wire.
type Framing uint8

// The framings. RTU and ASCII work over any stream, TCP connections included.
const (
	TCP Framing = iota
	RTU
	ASCII
)

// MaxFrame is the longest frame in any framing, in bytes. That is one in ASCII.
const MaxFrame = 2*maxPDU + asciiOverhead

func (f Framing) String() string { return [...]string{"tcp", "rtu", "ascii"}[f] }

// Frame is a PDU with its addressing. Only TCP framing has a transaction id.
type Frame struct {
	Transaction uint16
	Unit        uint8
	PDU         []byte
}

// Direction tells a parser what to expect, since the same function code opens
// a request and its reply.
type Direction bool

// The directions.
const (
	Requests Direction = false
	Replies  Direction = true
)

// State is what a parser finds at the start of some bytes.
type State uint8

// The states.
const (
	// Noise means that no frame starts here.
	Noise State = iota
	// Partial means that a frame may start here, but more bytes are needed.
	Partial
	// Damaged means that a frame starts here and fails its checksum, or that its
	// two statements of length disagree.
	Damaged
	// Whole means that a sound frame starts here.
	Whole
)

// Append appends a frame as it goes on the wire.
func (f Framing) Append(dst []byte, frame Frame) []byte {
	switch f {
	case RTU:
		return appendRTU(dst, frame)
	case ASCII:
		return appendASCII(dst, frame)
	}
	return appendTCP(dst, frame)
}

// Size returns the bytes on the wire for a PDU of the given length.
func (f Framing) Size(pdu int) int {
	switch f {
	case RTU:
		return pdu + rtuOverhead
	case ASCII:
		return 2*pdu + asciiOverhead
	}
	return pdu + tcpHeader
}

// Parse looks at the start of buf. Frames are told by their length and never by
// silence, because adapters deliver them in pieces. Size counts the bytes of a
// Whole frame. Of a Partial or Damaged one, frame holds as much as is known. The
// PDU may share memory with buf.
func (f Framing) Parse(buf []byte, d Direction) (frame Frame, size int, state State) {
	if len(buf) == 0 {
		return Frame{}, 0, Partial
	}
	switch f {
	case RTU:
		return parseRTU(buf, d)
	case ASCII:
		return parseASCII(buf, d)
	}
	return parseTCP(buf, d)
}

// Intact reports whether some bytes end in their own checksum, whatever they hold.
func (f Framing) Intact(buf []byte) bool {
	switch {
	case len(buf) < shortestRTU:
		return false
	case f == RTU:
		return crc16(buf) == 0
	case f == ASCII && buf[0] == asciiStart:
		data, err := hex.DecodeString(strings.TrimSuffix(string(buf[1:]), asciiEnd))
		return err == nil && lrc(data) == 0
	}
	return false
}
