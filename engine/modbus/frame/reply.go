package frame

import (
	"bytes"
	"fmt"
)

// Exception is a device's refusal of a request.
type Exception uint8

// The exceptions that the protocol defines.
const (
	IllegalFunction     Exception = 1
	IllegalAddress      Exception = 2
	IllegalValue        Exception = 3
	DeviceFailure       Exception = 4
	Acknowledge         Exception = 5
	Busy                Exception = 6
	NegativeAcknowledge Exception = 7
	MemoryParity        Exception = 8
	GatewayPath         Exception = 10
	GatewayTarget       Exception = 11
)

var exceptionNames = map[Exception]string{
	IllegalFunction:     "illegal function",
	IllegalAddress:      "illegal data address",
	IllegalValue:        "illegal data value",
	DeviceFailure:       "server device failure",
	Acknowledge:         "acknowledge",
	Busy:                "server device busy",
	NegativeAcknowledge: "negative acknowledge",
	MemoryParity:        "memory parity error",
	GatewayPath:         "gateway path unavailable",
	GatewayTarget:       "gateway target device failed to respond",
}

func (e Exception) Error() string {
	name, ok := exceptionNames[e]
	if !ok {
		name = "not a standard code"
	}
	return fmt.Sprintf("exception %d (%s)", uint8(e), name)
}

// FromGateway reports whether a gateway speaks here, and not the meter behind it.
func (e Exception) FromGateway() bool { return e == GatewayPath || e == GatewayTarget }

// Function returns the function that a frame asks for or answers, and 0 if too
// little of the frame is known.
func (f Frame) Function() Function {
	if len(f.PDU) == 0 {
		return 0
	}
	return Function(f.PDU[0] &^ exceptionBit)
}

// Exception returns the refusal in a reply, if it is one.
func (f Frame) Exception() (Exception, bool) {
	if len(f.PDU) < 2 || f.PDU[0]&exceptionBit == 0 {
		return 0, false
	}
	return Exception(f.PDU[1]), true
}

// Answers returns the data of a whole reply, if it has the form that r calls
// for. The form says nothing of the address that a read came from.
func (f Frame) Answers(r Request) (data []byte, ok bool) {
	if len(f.PDU) != r.ReplySize() || f.PDU[0] != byte(r.Function) {
		return nil, false
	}
	if r.Function.Reads() {
		return f.PDU[2:], true
	}
	var head [5]byte
	return nil, bytes.Equal(f.PDU, r.appendHead(head[:0]))
}

// DescribeReply says in words what a whole reply holds.
func (f Frame) DescribeReply() string {
	if e, ok := f.Exception(); ok {
		return e.Error()
	}
	switch function := f.Function(); {
	case !function.Reads():
		return fmt.Sprintf("confirms %s %d", function, int(f.PDU[1])<<8|int(f.PDU[2]))
	case function.Bits():
		return fmt.Sprintf("%d bytes of bits", f.PDU[1])
	case f.PDU[1] == 2:
		return "1 register"
	}
	return fmt.Sprintf("%g registers", float64(f.PDU[1])/2)
}

// PackBits puts coils into bytes, the first in the lowest bit.
func PackBits(bits []bool) []byte {
	data := make([]byte, (len(bits)+7)/8)
	for i, on := range bits {
		if on {
			data[i/8] |= 1 << (i % 8)
		}
	}
	return data
}

// Bits takes count coils from data.
func Bits(data []byte, count int) []bool {
	bits := make([]bool, count)
	for i := range bits {
		bits[i] = data[i/8]>>(i%8)&1 == 1
	}
	return bits
}

// Items takes registers from data or, for a function of bits, count coils as 0 and 1.
func (f Function) Items(data []byte, count int) []uint16 {
	if !f.Bits() {
		return Words(data)
	}
	coils := make([]uint16, count)
	for i := range coils {
		coils[i] = uint16(data[i/8] >> (i % 8) & 1)
	}
	return coils
}

// PackWords puts registers into bytes, high byte first.
func PackWords(words []uint16) []byte {
	data := make([]byte, 0, 2*len(words))
	for _, word := range words {
		data = append(data, byte(word>>8), byte(word))
	}
	return data
}

// Words takes registers from data.
func Words(data []byte) []uint16 {
	words := make([]uint16, len(data)/2)
	for i := range words {
		words[i] = uint16(data[2*i])<<8 | uint16(data[2*i+1])
	}
	return words
}
