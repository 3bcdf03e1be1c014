// Package frame is Modbus as bytes: requests, replies, exceptions and the three
// framings, for clients and servers. It works on byte slices and knows no port,
// clock or meter.
package frame

import (
	"encoding/binary"
	"fmt"

	"meterhost/store/problem"
)

// Function is a Modbus function code.
type Function uint8

// The functions that are spoken.
const (
	ReadCoils      Function = 1
	ReadDiscrete   Function = 2
	ReadHolding    Function = 3
	ReadInput      Function = 4
	WriteCoil      Function = 5
	WriteRegister  Function = 6
	WriteCoils     Function = 15
	WriteRegisters Function = 16

	exceptionBit = 0x80
)

// MaxRegisters is the most that one read can carry.
const MaxRegisters = 125

// functions has each function's name and the most items that one request takes.
var functions = [...]struct {
	name  string
	limit int
}{
	ReadCoils:      {"read coils", 2000},
	ReadDiscrete:   {"read discrete inputs", 2000},
	ReadHolding:    {"read holding registers", MaxRegisters},
	ReadInput:      {"read input registers", MaxRegisters},
	WriteCoil:      {"write coil", 1},
	WriteRegister:  {"write register", 1},
	WriteCoils:     {"write coils", 1968},
	WriteRegisters: {"write registers", 123},
}

// Known reports whether f is one of the functions that are spoken.
func (f Function) Known() bool { return f.Limit() > 0 }

// Limit returns the most coils or registers that one request takes.
func (f Function) Limit() int {
	if int(f) >= len(functions) {
		return 0
	}
	return functions[f].limit
}

// Reads reports whether f only reads.
func (f Function) Reads() bool { return f >= ReadCoils && f <= ReadInput }

// ReadsRegisters reports whether f reads holding or input registers.
func (f Function) ReadsRegisters() bool { return f == ReadHolding || f == ReadInput }

// Bits reports whether f carries coils or discrete inputs rather than registers.
func (f Function) Bits() bool {
	return f == ReadCoils || f == ReadDiscrete || f == WriteCoil || f == WriteCoils
}

// Mirrored reports whether the reply to f is a copy of the request.
func (f Function) Mirrored() bool { return f == WriteCoil || f == WriteRegister }

// Size returns the bytes that count items take.
func (f Function) Size(count int) int {
	if f.Bits() {
		return (count + 7) / 8
	}
	return 2 * count
}

func (f Function) String() string {
	if !f.Known() {
		return fmt.Sprintf("function %d", uint8(f))
	}
	return functions[f].name
}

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
		return problem.Invalidf("cannot %s with a count of %d", r.Function, r.Count).WithHint("one request takes 1 to %d", limit)
	case int(r.Address)+int(r.Count) > 1<<16:
		return problem.Invalidf("%s passes the last address, 65535", r)
	case !r.Function.Reads() && len(r.Data) != r.DataSize():
		return problem.Invalidf("%s carries %d bytes", r, len(r.Data))
	}
	return nil
}

// AppendPDU appends the function code and what follows it.
func (r Request) AppendPDU(dst []byte) []byte {
	dst = r.appendHead(dst)
	if r.Function == WriteCoils || r.Function == WriteRegisters {
		dst = append(append(dst, byte(len(r.Data))), r.Data...)
	}
	return dst
}

// appendHead appends the five bytes that open a request, and that the reply to
// a write repeats.
func (r Request) appendHead(dst []byte) []byte {
	dst = binary.BigEndian.AppendUint16(append(dst, byte(r.Function)), r.Address)
	switch r.Function {
	case WriteCoil:
		return append(dst, 0xFF*(r.Data[0]&1), 0)
	case WriteRegister:
		return append(dst, r.Data...)
	}
	return binary.BigEndian.AppendUint16(dst, r.Count)
}

// ReplySize returns the length of the PDU of a normal reply.
func (r Request) ReplySize() int {
	if r.Function.Reads() {
		return 2 + r.DataSize()
	}
	return 5
}

func (r Request) String() string {
	if r.Count <= 1 {
		return fmt.Sprintf("%s %d", r.Function, r.Address)
	}
	return fmt.Sprintf("%s %d-%d", r.Function, r.Address, int(r.Address)+int(r.Count)-1)
}
