package frame

// The sizes of PDUs and their parts, in bytes.
const (
	maxPDU = 253
	// headSize is a function, an address, and a count or value. That is all of most requests,
	// and of the reply to a write.
	headSize = 5
	// readReplyHead is the function and the byte count before the data of a read.
	readReplyHead = 2
	// exceptionSize is the function and the code of a refusal.
	exceptionSize = 2
)

// pduSize tells a PDU's length from its first bytes. The state is Whole once the
// length is known, and Noise for a function that is not spoken.
func pduSize(pdu []byte, d Direction) (int, State) {
	if len(pdu) == 0 {
		return 0, Partial
	}
	function := Function(pdu[0])
	switch {
	case d == Replies && function > exceptionBit && (function - exceptionBit).Known():
		return exceptionSize, Whole
	case !function.Known():
		return 0, Noise
	case d == Replies && function.Reads():
		return countedSize(pdu, readReplyHead)
	case d == Requests && function.writesMany():
		return countedSize(pdu, headSize+1)
	}
	return headSize, Whole
}

// countedSize is pduSize for a PDU whose data starts at an offset, right after its byte count.
func countedSize(pdu []byte, dataAt int) (int, State) {
	if len(pdu) < dataAt {
		return 0, Partial
	}
	size := dataAt + int(pdu[dataAt-1])
	if size > maxPDU {
		return 0, Noise
	}
	return size, Whole
}
