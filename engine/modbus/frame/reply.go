package frame

import (
	"bytes"
	"encoding/binary"
	"fmt"
)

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
		return f.PDU[readReplyHead:], true
	}
	var head [headSize]byte
	return nil, bytes.Equal(f.PDU, r.appendHead(head[:0]))
}

// DescribeReply says in words what a whole reply holds.
func (f Frame) DescribeReply() string {
	if e, ok := f.Exception(); ok {
		return e.Error()
	}
	function := f.Function()
	switch {
	case !function.Reads():
		return fmt.Sprintf("confirms %s %d", function, binary.BigEndian.Uint16(f.PDU[1:]))
	case function.Bits():
		return fmt.Sprintf("%d bytes of bits", f.PDU[1])
	case f.PDU[1] == 2:
		return "1 register"
	}
	return fmt.Sprintf("%g registers", float64(f.PDU[1])/2)
}
