// Package decode turns register bytes into exact decimals, text and names, and
// back again for the simulator. It knows codings, and no addresses or meters.
package decode

import (
	"cmp"
	"maps"
	"math"
	"math/bits"
	"slices"
	"strings"

	"meterhost/store/problem"
	"meterhost/store/reading"
)

// Type is how the bits of a number are to be read.
type Type struct {
	// Words is its length in registers.
	Words  int
	Signed bool
	Float  bool
	// Pair is two unsigned 32-bit halves, of which one counts the other's overflows.
	Pair bool
}

var types = map[string]Type{
	"u16": {Words: 1}, "s16": {Words: 1, Signed: true},
	"u32": {Words: 2}, "s32": {Words: 2, Signed: true},
	"u48": {Words: 3}, "s48": {Words: 3, Signed: true},
	"u64": {Words: 4}, "s64": {Words: 4, Signed: true},
	"f32": {Words: 2, Float: true}, "f64": {Words: 4, Float: true},
	"pair": {Words: 4, Pair: true},
}

// synonyms are the spellings that manuals use.
var synonyms = map[string]string{
	"uint16": "u16", "int16": "s16", "i16": "s16", "uint32": "u32", "int32": "s32", "i32": "s32",
	"uint48": "u48", "int48": "s48", "i48": "s48", "uint64": "u64", "int64": "s64", "i64": "s64",
	"float32": "f32", "float": "f32", "float64": "f64", "double": "f64",
}

// ParseType reads a name such as u32 or float32.
func ParseType(name string) (Type, error) {
	if t, ok := types[cmp.Or(synonyms[strings.ToLower(name)], strings.ToLower(name))]; ok {
		return t, nil
	}
	return Type{}, problem.Invalidf("unknown type %.40q", name).
		WithHint("use one of %s", strings.Join(slices.Sorted(maps.Keys(types)), ", "))
}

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

// Marker matches the bit patterns that equal Bits where Mask is set.
type Marker struct{ Bits, Mask uint64 }

// Smallest returns the pattern of a type's smallest value.
func (t Type) Smallest() Marker {
	if t.Signed {
		return Marker{t.top(), t.ones()}
	}
	return Marker{0, t.ones()}
}

// Largest returns the pattern of a type's largest value.
func (t Type) Largest() Marker {
	if t.Signed {
		return Marker{t.top() - 1, t.ones()}
	}
	return Marker{t.ones(), t.ones()}
}

func (t Type) top() uint64  { return 1 << (16*t.Words - 1) }
func (t Type) ones() uint64 { return math.MaxUint64 >> (64 - 16*t.Words) }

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
	raw := c.Order.gather(data[:2*c.Words])
	for _, m := range c.Absent {
		if raw&m.Mask == m.Bits {
			return reading.Decimal{}, Absent
		}
	}
	switch {
	case c.Float:
		return c.decodeFloat(raw)
	case c.Mask != 0:
		return reading.NewDecimal(raw&c.Mask>>bits.TrailingZeros64(c.Mask), 0, false), Present
	case !c.Signed || raw&c.top() == 0:
		return reading.NewDecimal(raw, 0, false), Present
	case c.SignBit:
		return reading.NewDecimal(raw&^c.top(), 0, true), Present
	}
	return reading.NewDecimal(-raw&c.ones(), 0, true), Present
}

func (c *Coding) decodeFloat(raw uint64) (d reading.Decimal, _ Result) {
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
	high, low := c.Order.gather(data[:4]), c.Order.gather(data[4:8])
	if c.LowFirst {
		high, low = low, high
	}
	if low >= c.Base {
		return reading.Decimal{}, Invalid
	}
	return reading.NewDecimal(high*c.Base+low, 0, false), Present
}
