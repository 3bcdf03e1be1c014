package codec

import (
	"encoding/binary"
	"math"

	"meterhost/store/reading"
)

// The forms of a column of numbers.
const (
	// formScaled has counts of one power of ten.
	formScaled = iota
	// formFloat has signed ranks among the float32s above a base, and 0 for 0.
	formFloat
	// formParts has a column of exponents and signs, and one of coefficients.
	formParts
)

// floatShifts are the changes of unit that a float32 may have been through.
var floatShifts = [...]int{0, 3, -3}

// appendNumbers appends a column in the smallest form that holds it exactly.
func (e *Encoder) appendNumbers(dst []byte, column []reading.Decimal) []byte {
	// Six digits always fit a float32, and are better off as integers. Eight seldom
	// fit by chance. With seven, both forms are tried.
	const sevenDigits, eightDigits = 1e6, 1e7
	e.ints = resize(e.ints, len(column))
	e.other = resize(e.other, len(column))
	counts, ranks := e.ints, e.other
	exp, largest := measure(column)

	var float floatForm
	isFloat, isScaled := false, false
	if largest >= sevenDigits {
		float, isFloat = toFloats(ranks, column)
	}
	if !isFloat || largest < eightDigits {
		isScaled = toScaled(counts, column, exp)
	}
	switch {
	case isFloat && (!isScaled || predict(ranks).cost < predict(counts).cost):
		dst = append(dst, formFloat)
		dst = binary.AppendVarint(dst, int64(float.shift))
		dst = binary.AppendUvarint(dst, uint64(float.base))
		return appendInts(dst, ranks)
	case isScaled:
		dst = append(dst, formScaled)
		dst = binary.AppendVarint(dst, int64(exp))
		return appendInts(dst, counts)
	}
	return e.appendParts(dst, column)
}

// appendParts appends a column in the form that holds any numbers.
func (e *Encoder) appendParts(dst []byte, column []reading.Decimal) []byte {
	heads, coefs := e.ints, e.other
	for i, d := range column {
		coef, exp, neg := d.Parts()
		coefs[i] = int64(coef)
		heads[i] = int64(exp) << 1
		if neg {
			heads[i] |= 1
		}
	}
	dst = append(dst, formParts)
	dst = appendInts(dst, heads)
	return appendInts(dst, coefs)
}

// measure returns the lowest exponent and the largest coefficient.
func measure(column []reading.Decimal) (lowest int, largest uint64) {
	lowest = math.MaxInt16
	for _, d := range column {
		if coef, exp, _ := d.Parts(); coef != 0 {
			lowest = min(lowest, exp)
			largest = max(largest, coef)
		}
	}
	return lowest, largest
}

// toScaled fills counts with the numbers in units of 10^exp, and tells whether all fit.
func toScaled(counts []int64, column []reading.Decimal, exp int) bool {
	for i, d := range column {
		count, fits := d.Scaled(exp)
		if !fits || count > math.MaxInt64 {
			return false
		}
		counts[i] = int64(count) * int64(d.Sign())
	}
	return true
}

// floatForm is how the ranks of a column in formFloat become numbers.
type floatForm struct {
	// shift is the power of ten by which each float has been multiplied.
	shift int
	// base is one less than the bits of the smallest magnitude, so that rank 0 is free for 0.
	base uint32
}

// toFloats fills ranks, and tells whether all numbers come from float32s in one unit.
func toFloats(ranks []int64, column []reading.Decimal) (floatForm, bool) {
	for _, shift := range floatShifts {
		base, ok := toFloatBits(ranks, column, shift)
		if !ok {
			continue
		}
		for i, d := range column {
			ranks[i] = (ranks[i] - int64(base)) * int64(d.Sign())
		}
		return floatForm{shift: shift, base: base}, true
	}
	return floatForm{}, false
}

// toFloatBits fills in the bits of the magnitude of each number that is not 0.
func toFloatBits(floats []int64, column []reading.Decimal, shift int) (base uint32, ok bool) {
	base = math.MaxInt32
	for i, d := range column {
		if d.IsZero() {
			continue
		}
		float, ok := floatOf(d, shift)
		if !ok {
			return 0, false
		}
		floats[i] = int64(float)
		base = min(base, float-1)
	}
	return base, true
}

// readNumbers reads a column of n numbers, valid until the next.
func (d *Decoder) readNumbers(data []byte, n int) ([]reading.Decimal, error) {
	f := Fields{Rest: data}
	d.column = resize(d.column, n)
	switch f.Count(formParts) {
	case formScaled:
		exp := int(f.Int())
		d.ints = f.ints(d.ints, n)
		for i, count := range d.ints {
			d.column[i] = reading.FromInt(count, exp)
		}
	case formFloat:
		shift := int(f.Int())
		base := uint32(f.Uint())
		d.ints = f.ints(d.ints, n)
		for i, rank := range d.ints {
			if rank == 0 {
				d.column[i] = reading.Decimal{}
				continue
			}
			coef, exp, ok := shortest(base + uint32(max(rank, -rank)))
			if !ok {
				return nil, ErrMalformed
			}
			d.column[i] = reading.NewDecimal(coef, exp+shift, rank < 0)
		}
	case formParts:
		d.ints = f.ints(d.ints, n)
		d.other = f.ints(d.other, n)
		for i, head := range d.ints {
			d.column[i] = reading.NewDecimal(uint64(d.other[i]), int(head>>1), head&1 != 0)
		}
	}
	return d.column, f.Err
}
