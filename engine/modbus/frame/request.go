package frame

import (
	"encoding/binary"
	"fmt"

	"meterhost/store/problem"
)

// addresses is how many coils or registers of one kind a unit can have.
const addresses = 1 << 16

// coilOn is the value that sets a single coil. 0 clears it.
const coilOn = 0xFF00

// Request is a read or a write. Addresses are those on the wire, from 0.
type Request struct {
	Unit     uint8    `json:"unit"`
	Function Function `json:"function"`
	Address  uint16   `json:"address"`
	Count    uint16   `json:"count"`
	// Data is what a write carries: registers high byte first, coils lowest bit
	// first. That goes for a single coil too.
	Data []byte `json:"data,omitempty"`
	// Wide says that each register has four bytes, as in Enron Modbus.
	Wide bool `json:"wide,omitempty"`
}

// DataSize returns the bytes that the request's coils or registers take.
func (r Request) DataSize() int {
	if r.Wide {
		return 4 * int(r.Count)
	}
	return r.Function.Size(int(r.Count))
}

// Check refuses a request that the protocol cannot carry.
func (r Request) Check() error {
	limit := r.Function.Limit()
	if r.Wide {
		limit /= 2
	}
	switch {
	case limit == 0:
		return problem.Invalidf("%s is not supported", r.Function).WithHint("use 1 to 6, 15 or 16")
	case r.Count == 0 || int(r.Count) > limit:
		return problem.Invalidf("cannot %s with a count of %d", r.Function, r.Count).
			WithHint("one request takes 1 to %d", limit)
	case r.passesLastAddress():
		return problem.Invalidf("%s passes the last address, 65535", r)
	case !r.Function.Reads() && len(r.Data) != r.DataSize():
		return problem.Invalidf("%s carries %d bytes", r, len(r.Data))
	}
	return nil
}

func (r Request) passesLastAddress() bool { return int(r.Address)+int(r.Count) > addresses }

// AppendPDU appends the function code and what follows it.
func (r Request) AppendPDU(dst []byte) []byte {
	dst = r.appendHead(dst)
	if r.Function.writesMany() {
		dst = append(dst, byte(len(r.Data)))
		dst = append(dst, r.Data...)
	}
	return dst
}

// appendHead appends the bytes that open a request, and that the reply to a write repeats.
func (r Request) appendHead(dst []byte) []byte {
	dst = append(dst, byte(r.Function))
	dst = binary.BigEndian.AppendUint16(dst, r.Address)
	switch r.Function {
	case WriteCoil:
		var value uint16
		if bitAt(r.Data, 0) == 1 {
			value = coilOn
		}
		return binary.BigEndian.AppendUint16(dst, value)
	case WriteRegister:
		return append(dst, r.Data...)
	}
	return binary.BigEndian.AppendUint16(dst, r.Count)
}

// ReplySize returns the length of the PDU of a normal reply.
func (r Request) ReplySize() int {
	if r.Function.Reads() {
		return readReplyHead + r.DataSize()
	}
	return headSize
}

func (r Request) String() string {
	if r.Count <= 1 {
		return fmt.Sprintf("%s %d", r.Function, r.Address)
	}
	return fmt.Sprintf("%s %d-%d", r.Function, r.Address, int(r.Address)+int(r.Count)-1)
}
