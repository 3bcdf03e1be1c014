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

// The orders.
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
	i := slices.Index(Orders, strings.ToUpper(name))
	if i < 0 && name != "" {
		return 0, problem.Invalidf("unknown order %.40q", name).
			WithHint("use ABCD (high word and byte first), CDAB (low word first), BADC (bytes swapped) or DCBA")
	}
	return Order(max(i, 0)), nil
}

// place returns where the i-th highest of n bytes lies.
func (o Order) place(i, n int) int {
	if o&CDAB != 0 {
		i = n - 2 - i&^1 + i&1
	}
	return i ^ int(o&BADC)
}

func (o Order) gather(data []byte) (raw uint64) {
	if o == ABCD && len(data) == 4 {
		return uint64(binary.BigEndian.Uint32(data))
	}
	for i := range data {
		raw = raw<<8 | uint64(data[o.place(i, len(data))])
	}
	return raw
}

func (o Order) scatter(data []byte, raw uint64) {
	for i := len(data) - 1; i >= 0; i-- {
		data[o.place(i, len(data))], raw = byte(raw), raw>>8
	}
}
