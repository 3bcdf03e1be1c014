// Package decode turns register bytes into exact decimals, text and names, and
// back again for the simulator. It knows codings, and no addresses or meters.
package decode

import (
	"math"
	"math/bits"

	"meterhost/store/reading"
)

// Coding is everything about how a number lies in its registers.
type Coding struct {
	Type
	Order Order
	// SignBit is for signed integers that are a sign and a magnitude, and not in
	// two's complement.
	SignBit bool
	// Mask, if not 0, picks a bit field, which is then moved down to bit 0.
	Mask uint64
	// Base is what one count of a pair's high half is worth, and LowFirst says
	// that the low half has the lower address.
	Base     uint64
	LowFirst bool
	// Absent lists the bit patterns that mean "no value".
	Absent []Marker
}

// Result says whether registers held a number.
type Result uint8

// The results.
const (
	Present Result = iota
	// Absent is a marker, a NaN or an infinity.
	Absent
	// Invalid is a pair whose low half has passed its base.
	Invalid
)

// Decode reads the number at the start of data.
func (c *Coding) Decode(data []byte) (reading.Decimal, Result) {
	if c.Pair {
		return c.decodePair(data)
	}
	raw := c.Order.read(data[:2*c.Words])
	for _, m := range c.Absent {
		if raw&m.Mask == m.Bits {
			return reading.Decimal{}, Absent
		}
	}
	switch {
	case c.Float:
		return c.decodeFloat(raw)
	case c.Mask != 0:
		field := (raw & c.Mask) >> bits.TrailingZeros64(c.Mask)
		return reading.NewDecimal(field, 0, false), Present
	case !c.Signed || raw&c.topBit() == 0:
		return reading.NewDecimal(raw, 0, false), Present
	case c.SignBit:
		return reading.NewDecimal(raw&^c.topBit(), 0, true), Present
	default: // negative, in two's complement
		return reading.NewDecimal(-raw&c.allBits(), 0, true), Present
	}
}

func (c *Coding) decodeFloat(raw uint64) (reading.Decimal, Result) {
	var d reading.Decimal
	var ok bool
	if c.Words == 2 {
		d, ok = reading.FromFloat32(math.Float32frombits(uint32(raw)))
	} else {
		d, ok = reading.FromFloat64(math.Float64frombits(raw))
	}
	if !ok {
		return d, Absent
	}
	return d, Present
}

func (c *Coding) decodePair(data []byte) (reading.Decimal, Result) {
	high, low := c.Order.read(data[:4]), c.Order.read(data[4:8])
	if c.LowFirst {
		high, low = low, high
	}
	if low >= c.Base {
		return reading.Decimal{}, Invalid
	}
	return reading.NewDecimal(high*c.Base+low, 0, false), Present
}
