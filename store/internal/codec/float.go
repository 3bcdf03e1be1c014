package codec

import (
	"math"

	"meterhost/store/reading"
)

var powersOfFive = [...]uint64{
	1, 5, 25, 125, 625, 3125, 15625, 78125, 390625, 1953125, 9765625, 48828125,
	244140625, 1220703125, 6103515625, 30517578125, 152587890625,
}

// The layout of a float32, whose value is mantissa × 2^(its exponent field - exponentBias).
const (
	fractionBits = 23
	hiddenBit    = 1 << fractionBits
	exponentBias = 127 + fractionBits
)

// shortest returns the shortest decimal of a positive float32 between about
// 1e-9 and 4e18. The format is defined by this function and not by strconv,
// which is slower and free to break ties differently one day.
func shortest(float uint32) (coef uint64, exp int, ok bool) {
	const minBinaryExp, maxBinaryExp = -53, 38 // the products below must fit 64 bits
	binaryExp := int(float>>fractionBits) - exponentBias
	if binaryExp < minBinaryExp || binaryExp > maxBinaryExp {
		return 0, 0, false
	}
	mantissa := uint64(float&(hiddenBit-1) | hiddenBit)
	// 10^exp is the largest power of ten within the spacing of floats. The
	// spacing is step/unit of it, and the float x/unit.
	exp = binaryExp * 1233 >> 12 // 1233/4096 is log10(2)
	var step, unit, x uint64
	if binaryExp < 0 {
		step = powersOfFive[-exp]
		unit = 1 << uint(exp-binaryExp)
		x = mantissa * step
		coef = x >> uint(exp-binaryExp)
	} else {
		step = 1 << uint(binaryExp-exp)
		unit = powersOfFive[exp]
		x = mantissa * step
		coef = x / unit
	}
	// One digit less will do if a multiple of ten lies within half the spacing. The
	// distances are doubled, to stay whole numbers.
	tens := coef / 10
	below := 2 * (x - tens*10*unit)
	above := 2 * ((tens+1)*10*unit - x)
	if mantissa == hiddenBit { // below a power of two the spacing is half as wide
		below *= 2
	}
	reach := step - mantissa&1 // a tie goes to the even mantissa
	switch {
	case below <= reach:
		return tens, exp + 1, true
	case above <= reach:
		return tens + 1, exp + 1, true
	case 2*(x-coef*unit)+coef&1 > unit: // round to the nearest, and a tie to the even one
		coef++
	}
	return coef, exp, true
}

// floatOf returns the bits of the float32 whose shortest decimal is the
// magnitude of d × 10^-shift, if there is one.
func floatOf(d reading.Decimal, shift int) (uint32, bool) {
	const tenDigits = 1e9 // no float32 needs that many
	const maxExp = 20     // beyond the range of shortest
	coef, exp, neg := d.Parts()
	exp -= shift
	if coef >= tenDigits || exp < -maxExp || exp > maxExp {
		return 0, false
	}
	float := math.Float32bits(float32(float64(int32(coef)) * math.Pow10(exp)))
	coef, exp, ok := shortest(float)
	return float, ok && reading.NewDecimal(coef, exp+shift, neg) == d
}
