package frame

import "fmt"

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
)

// exceptionBit is set in the function code of a reply that refuses its request.
const exceptionBit = 0x80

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

// writesMany reports whether a request of f has a byte count and data after its head.
func (f Function) writesMany() bool { return f == WriteCoils || f == WriteRegisters }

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
