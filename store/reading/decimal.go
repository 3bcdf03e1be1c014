package reading

import (
	"cmp"
	"math"
	"math/big"
	"math/bits"
)

// Decimal is coefficient × 10^exponent. It holds every 64-bit integer and the
// shortest decimal of every float exactly, and allocates nothing. Equal numbers
// are ==, and the zero value is 0.
type Decimal struct {
	coef uint64
	exp  int16
	neg  bool
}

// maxDigits is how many digits a coefficient always holds.
const maxDigits = 19

var powersOfTen = [...]uint64{
	1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10,
	1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19,
}

// NewDecimal returns ±coef × 10^exp.
func NewDecimal(coef uint64, exp int, neg bool) Decimal {
	if coef == 0 {
		return Decimal{}
	}
	for coef%10 == 0 {
		coef /= 10
		exp++
	}
	return Decimal{coef: coef, exp: int16(exp), neg: neg}
}

// FromInt returns n × 10^exp.
func FromInt(n int64, exp int) Decimal {
	if n < 0 {
		return NewDecimal(-uint64(n), exp, true)
	}
	return NewDecimal(uint64(n), exp, false)
}

// Parts is the inverse of NewDecimal. The coefficient ends in no zero.
func (d Decimal) Parts() (coef uint64, exp int, neg bool) { return d.coef, int(d.exp), d.neg }

// IsZero reports whether d is 0.
func (d Decimal) IsZero() bool { return d.coef == 0 }

// Sign returns -1, 0 or 1.
func (d Decimal) Sign() int {
	switch {
	case d.coef == 0:
		return 0
	case d.neg:
		return -1
	}
	return 1
}

// Neg returns -d.
func (d Decimal) Neg() Decimal {
	d.neg = d.coef != 0 && !d.neg
	return d
}

// Shift returns d × 10^n.
func (d Decimal) Shift(n int) Decimal {
	if d.coef != 0 {
		d.exp += int16(n)
	}
	return d
}

// Scaled returns the magnitude of d as a count of 10^exp, if that is a whole
// number of at most 64 bits.
func (d Decimal) Scaled(exp int) (count uint64, ok bool) {
	if d.coef == 0 {
		return 0, true
	}
	shift := int(d.exp) - exp
	if shift < 0 || shift >= len(powersOfTen) {
		return 0, false
	}
	high, low := bits.Mul64(d.coef, powersOfTen[shift])
	return low, high == 0
}

// Cmp returns -1, 0 or 1 as d is less than, equal to or greater than e.
func (d Decimal) Cmp(e Decimal) int {
	if d.Sign() != e.Sign() {
		return cmp.Compare(d.Sign(), e.Sign())
	}
	exp := int(min(d.exp, e.exp))
	a, aFits := d.Scaled(exp)
	b, bFits := e.Scaled(exp)
	// One that does not fit has the greater magnitude.
	switch {
	case !aFits:
		return d.Sign()
	case !bFits:
		return -d.Sign()
	}
	return cmp.Compare(a, b) * d.Sign()
}

// Add returns d + e, rounded only if the sum has more than 19 digits.
func (d Decimal) Add(e Decimal) Decimal {
	exp := int(min(d.exp, e.exp))
	a, aFits := d.Scaled(exp)
	b, bFits := e.Scaled(exp)
	overflows := d.neg == e.neg && a > math.MaxUint64-b
	switch {
	case !aFits || !bFits || overflows:
		return fromBig(new(big.Int).Add(d.big(exp), e.big(exp)), exp)
	case d.neg == e.neg:
		return NewDecimal(a+b, exp, d.neg)
	case a >= b:
		return NewDecimal(a-b, exp, d.neg)
	}
	return NewDecimal(b-a, exp, e.neg)
}

// Sub returns d - e, rounded as by Add.
func (d Decimal) Sub(e Decimal) Decimal { return d.Add(e.Neg()) }

// Mul returns d × e, rounded only if the product has more than 19 digits.
func (d Decimal) Mul(e Decimal) Decimal {
	exp := int(d.exp) + int(e.exp)
	if high, low := bits.Mul64(d.coef, e.coef); high == 0 {
		return NewDecimal(low, exp, d.neg != e.neg)
	}
	return fromBig(new(big.Int).Mul(d.big(int(d.exp)), e.big(int(e.exp))), exp)
}

// big returns d as a count of 10^exp, where exp is at most d's exponent.
func (d Decimal) big(exp int) *big.Int {
	n := bigPowerOfTen(int(d.exp) - exp)
	n.Mul(n, new(big.Int).SetUint64(d.coef))
	if d.neg {
		n.Neg(n)
	}
	return n
}

func bigPowerOfTen(n int) *big.Int {
	return new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(n)), nil)
}

// fromBig rounds n × 10^exp, half away from zero, to what a coefficient holds.
func fromBig(n *big.Int, exp int) Decimal {
	neg := n.Sign() < 0
	n.Abs(n)
	if !n.IsUint64() {
		surplus := len(n.String()) - maxDigits
		unit := bigPowerOfTen(surplus)
		half := new(big.Int).Rsh(unit, 1)
		n.Add(n, half)
		n.Quo(n, unit)
		exp += surplus
	}
	return NewDecimal(n.Uint64(), exp, neg)
}
