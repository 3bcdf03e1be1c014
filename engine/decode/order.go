package decode

import (
	"encoding/binary"
	"slices"
	"strings"

	"meterhost/store/problem"
)

// Order is the order of a number's bytes on the wire, where A is the highest.
// Longer numbers follow the pattern.
type Order uint8

// The orders. BADC and CDAB are each one bit, and DCBA has both.
const (
	ABCD Order = iota
	BADC       // the two bytes of each register are swapped
	CDAB       // the lowest register comes first
	DCBA       // both
)

// Orders names the orders, by their value.
var Orders = []string{"ABCD", "BADC", "CDAB", "DCBA"}

// ParseOrder reads an order's name. No name means ABCD.
func ParseOrder(name string) (Order, error) {
	if name == "" {
		return ABCD, nil
	}
	i := slices.Index(Orders, strings.ToUpper(name))
	if i < 0 {
		return 0, problem.Invalidf("unknown order %.40q", name).
			WithHint("use ABCD (high word and byte first), CDAB (low word first), BADC (bytes swapped) or DCBA")
	}
	return Order(i), nil
}

// place returns where the i-th highest of n bytes lies.
func (o Order) place(i, n int) int {
	if o&CDAB != 0 {
		registerStart, half := i&^1, i&1
		i = n - 2 - registerStart + half
	}
	return i ^ int(o&BADC) // the other half of the register, if bytes are swapped
}

// read returns the bytes as one unsigned number.
func (o Order) read(data []byte) (raw uint64) {
	if o == ABCD && len(data) == 4 { // by far the most usual
		return uint64(binary.BigEndian.Uint32(data))
	}
	for i := range data {
		raw = raw<<8 | uint64(data[o.place(i, len(data))])
	}
	return raw
}

// write is the inverse of read. It drops the bits that do not fit.
func (o Order) write(data []byte, raw uint64) {
	for i := len(data) - 1; i >= 0; i-- {
		data[o.place(i, len(data))] = byte(raw)
		raw >>= 8
	}
}
