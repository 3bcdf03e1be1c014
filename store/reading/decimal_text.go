package reading

import (
	"math"
	"math/bits"
	"strconv"
	"strings"

	"meterhost/store/problem"
)

// maxExponent bounds parsed numbers a little beyond the range of a float64.
const maxExponent = 400

// Floats hold every whole number below these.
const (
	exactInFloat32 = 1 << 24
	exactInFloat64 = 1 << 53
)

// FromFloat32 returns the shortest decimal that reads back as f: 226.85, not
// 226.850006. NaN and the infinities have none.
func FromFloat32(f float32) (Decimal, bool) { return fromFloat(float64(f), 32) }

// FromFloat64 is FromFloat32 for a float64.
func FromFloat64(f float64) (Decimal, bool) { return fromFloat(f, 64) }

func fromFloat(f float64, size int) (Decimal, bool) {
	if math.IsNaN(f) || math.IsInf(f, 0) {
		return Decimal{}, false
	}
	// A whole number this small has no shorter neighbour that reads back as it.
	magnitude := math.Abs(f)
	if magnitude < exactInFloat32 && magnitude == math.Trunc(magnitude) {
		return NewDecimal(uint64(magnitude), 0, f < 0), true
	}
	var buf [32]byte
	coef, exp := splitScientific(strconv.AppendFloat(buf[:0], magnitude, 'e', -1, size))
	return NewDecimal(coef, exp, f < 0), true
}

// splitScientific takes apart what strconv writes as d[.ddd]e±dd. It checks nothing, and
// so is quicker than ParseDecimal.
func splitScientific(text []byte) (coef uint64, exp int) {
	digits := 0
	i := 0
	for ; text[i] != 'e'; i++ {
		if text[i] != '.' {
			coef = coef*10 + uint64(text[i]-'0')
			digits++
		}
	}
	for _, c := range text[i+2:] {
		exp = exp*10 + int(c-'0')
	}
	if text[i+1] == '-' {
		exp = -exp
	}
	return coef, exp - digits + 1
}

// ParseDecimal reads a number such as -12.5 or 1e3. It refuses one that it
// could not keep exactly.
func ParseDecimal(text string) (Decimal, error) {
	rest, neg := strings.CutPrefix(text, "-")
	if !neg {
		rest = strings.TrimPrefix(rest, "+")
	}
	exp := 0
	if i := strings.IndexAny(rest, "eE"); i >= 0 {
		n, err := strconv.ParseInt(rest[i+1:], 10, 16)
		if err != nil {
			return Decimal{}, notANumber(text)
		}
		rest = rest[:i]
		exp = int(n)
	}
	var (
		coef       uint64
		hasDigits  bool
		afterPoint bool
		zeros      int // since the last other digit; at the end they go to the exponent
	)
	for i := range len(rest) {
		c := rest[i]
		if c == '.' && !afterPoint {
			afterPoint = true
			continue
		}
		if c < '0' || c > '9' {
			return Decimal{}, notANumber(text)
		}
		hasDigits = true
		if afterPoint {
			exp--
		}
		if c == '0' {
			zeros++
			continue
		}
		longer, ok := appendDigit(coef, zeros, c-'0')
		if !ok {
			return Decimal{}, problem.Invalidf("%.40q has too many digits", text).WithHint("round it to %d", maxDigits)
		}
		coef = longer
		zeros = 0
	}
	if !hasDigits {
		return Decimal{}, notANumber(text)
	}
	exp += zeros
	if coef != 0 && (exp > maxExponent || exp < -maxExponent) {
		return Decimal{}, problem.Invalidf("%.40q is out of range", text)
	}
	return NewDecimal(coef, exp, neg), nil
}

// appendDigit writes some zeros and then a digit behind coef.
func appendDigit(coef uint64, zeros int, digit byte) (uint64, bool) {
	shifted, ok := Decimal{coef: coef}.Scaled(-zeros - 1)
	sum, carry := bits.Add64(shifted, uint64(digit), 0)
	return sum, ok && carry == 0
}

func notANumber(text string) error {
	return problem.Invalidf("%.40q is not a number", text)
}

// Append appends d in plain notation, never with an exponent.
func (d Decimal) Append(dst []byte) []byte {
	if d.neg {
		dst = append(dst, '-')
	}
	var buf [20]byte
	digits := strconv.AppendUint(buf[:0], d.coef, 10)
	whole := len(digits) + int(d.exp)
	switch {
	case d.exp >= 0:
		dst = append(dst, digits...)
		return appendZeros(dst, int(d.exp))
	case whole > 0:
		dst = append(dst, digits[:whole]...)
		dst = append(dst, '.')
		return append(dst, digits[whole:]...)
	default:
		dst = append(dst, "0."...)
		dst = appendZeros(dst, -whole)
		return append(dst, digits...)
	}
}

func appendZeros(dst []byte, n int) []byte {
	for range n {
		dst = append(dst, '0')
	}
	return dst
}

func (d Decimal) String() string {
	var buf [32]byte
	return string(d.Append(buf[:0]))
}

// Float64 returns the nearest float64.
func (d Decimal) Float64() float64 {
	if d.coef >= exactInFloat64 || d.exp < -maxDigits || d.exp > 0 {
		f, _ := strconv.ParseFloat(d.String(), 64) // out of range gives ±Inf, which is the nearest
		return f
	}
	// Both operands are exact, so the quotient is rounded once.
	return float64(d.Sign()) * float64(d.coef) / float64(powersOfTen[-d.exp])
}

// MarshalJSON writes a JSON number with every digit.
func (d Decimal) MarshalJSON() ([]byte, error) { return d.Append(nil), nil }

// UnmarshalJSON reads a JSON number, or a string that holds one.
func (d *Decimal) UnmarshalJSON(text []byte) (err error) {
	if string(text) != "null" {
		*d, err = ParseDecimal(strings.Trim(string(text), `"`))
	}
	return err
}
