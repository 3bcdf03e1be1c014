package decode

import (
	"math"
	"math/bits"

	"meterhost/store/reading"
)

// Encode writes a number to the start of data, and reports whether the coding
// holds it. An integer coding takes whole numbers only. A bit field leaves the
// other bits as they are.
func (c *Coding) Encode(data []byte, d reading.Decimal) bool {
	data = data[:2*c.Words]
	if c.Float {
		return c.encodeFloat(data, d.Float64())
	}
	magnitude, whole := d.Scaled(0)
	negative := d.Sign() < 0
	switch {
	case !whole || negative && !c.Signed:
		return false
	case c.Pair:
		return c.encodePair(data, magnitude)
	case c.Mask != 0:
		return c.encodeField(data, magnitude)
	default:
		return c.encodeInteger(data, magnitude, negative)
	}
}

// encodeFloat rounds, but not to an infinity, which is no number.
func (c *Coding) encodeFloat(data []byte, f float64) bool {
	raw := math.Float64bits(f)
	if c.Words == 2 {
		single := float32(f)
		raw = uint64(math.Float32bits(single))
		f = float64(single)
	}
	if math.IsInf(f, 0) {
		return false
	}
	c.Order.write(data, raw)
	return true
}

func (c *Coding) encodeField(data []byte, n uint64) bool {
	field := n << bits.TrailingZeros64(c.Mask)
	if field&^c.Mask != 0 {
		return false
	}
	others := c.Order.read(data) &^ c.Mask
	c.Order.write(data, field|others)
	return true
}

func (c *Coding) encodeInteger(data []byte, magnitude uint64, negative bool) bool {
	limit := c.Largest().Bits
	raw := magnitude
	switch {
	case negative && c.SignBit:
		raw |= c.topBit()
	case negative:
		limit = c.topBit() // two's complement has one more negative number than positive ones
		raw = -raw
	}
	if magnitude > limit {
		return false
	}
	c.Order.write(data, raw)
	return true
}

func (c *Coding) encodePair(data []byte, n uint64) bool {
	first, second := n/c.Base, n%c.Base
	if first > math.MaxUint32 {
		return false
	}
	if c.LowFirst {
		first, second = second, first
	}
	c.Order.write(data[:4], first)
	c.Order.write(data[4:], second)
	return true
}
