package meter

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"

	"meterhost/engine/decode"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// noAddress stands for a sign or scale register that a field does not have.
const noAddress = -1

// The types of a serial number that is no number.
const (
	typeText = "text"
	typeHex  = "hex"
)

// What a sign register holds.
const (
	signPositive = 0
	signNegative = 1
)

var (
	one = reading.FromInt(1, 0)
	two = reading.FromInt(2, 0)
)

// Field is one row of a register table.
type Field struct {
	// Quantity has the row's name without the _ that hides it from readings.
	Quantity *reading.Quantity
	Hidden   bool
	// Own is the value's registers. Need adds its sign and scale, which must come
	// in the same request.
	Own, Need Span
	// Type and Step are as the driver gave them.
	Type, Step string
	// Rollover is where a counter restarts, or 0.
	Rollover reading.Decimal

	coding decode.Coding
	// step is what one count is worth in the quantity's unit. The offset is added afterwards.
	step, offset    reading.Decimal
	signAt, scaleAt int
	// values has the value of each code, if the register holds codes.
	values map[reading.Decimal]reading.Decimal
	// fold is for a power factor that runs from -2 to 2.
	fold     bool
	optional bool
	// alone says that a read must ask for exactly Need.
	alone bool
	// wide says that its registers have four bytes each, so that it takes half as many addresses.
	wide bool
}

// Wide reports whether the row says that its registers have four bytes each.
func (f *Field) Wide() bool { return f.wide }

// Order names the field's byte order.
func (f *Field) Order() string { return decode.Orders[f.coding.Order] }

// addresses returns the addresses that the field's own registers take.
func (f *Field) addresses() Span {
	s := f.Own
	if f.wide {
		s.End = s.Start + s.len()/2
	}
	return s
}

// unsigned reports whether the field's own registers cannot hold a negative number.
func (f *Field) unsigned() bool { return !f.coding.Signed && !f.coding.Float }

// word returns a register from data that starts at address start.
func word(data []byte, start, address int) uint16 {
	return binary.BigEndian.Uint16(data[2*(address-start):])
}

// exponent returns the power of ten in the field's scale register.
func (f *Field) exponent(data []byte, start int) (int, decode.Result) {
	const maxExponent = 10
	e := int16(word(data, start, f.scaleAt))
	switch {
	case e == math.MinInt16:
		return 0, decode.Absent
	case e < -maxExponent || e > maxExponent:
		return 0, decode.Invalid
	}
	return int(e), decode.Present
}

// decode reads the field from data that starts at address start.
func (f *Field) decode(data []byte, start int) (reading.Decimal, decode.Result) {
	d, result := f.coding.Decode(data[2*(f.Own.Start-start):])
	if result != decode.Present {
		return d, result
	}
	if f.values != nil {
		if value, known := f.values[d]; known {
			return value, decode.Present
		}
		return d, decode.Invalid
	}
	if f.signAt != noAddress {
		sign := word(data, start, f.signAt)
		if sign == signNegative {
			d = d.Neg()
		} else if sign != signPositive {
			return d, decode.Invalid
		}
	}
	if f.scaleAt != noAddress {
		e, result := f.exponent(data, start)
		if result != decode.Present {
			return d, result
		}
		d = d.Shift(e)
	}
	return f.inUnit(d), decode.Present
}

// inUnit turns a count into a value in the quantity's unit.
func (f *Field) inUnit(d reading.Decimal) reading.Decimal {
	if f.step != one {
		d = d.Mul(f.step)
	}
	if !f.offset.IsZero() {
		d = d.Add(f.offset)
	}
	switch {
	case f.fold && d.Cmp(one) > 0:
		return two.Sub(d)
	case f.fold && d.Cmp(one.Neg()) < 0:
		return two.Neg().Sub(d)
	}
	return d
}

// decodeSerial reads the field as a serial number. All zeros are none.
func (f *Field) decodeSerial(data []byte, start int) string {
	own := f.Own.bytesIn(data, start)
	switch f.Type {
	case typeHex:
		if slices.Max(own) == 0 {
			return ""
		}
		return fmt.Sprintf("%X", own)
	case typeText:
		return decode.Text(own, f.coding.Order)
	}
	d, result := f.decode(data, start)
	if result != decode.Present || d.IsZero() {
		return ""
	}
	return d.String()
}

func (f *Field) invalidError(data []byte, start int) error {
	const message = "the registers at %d (% X), or their sign or scale, hold no valid value"
	return problem.New(problem.BadValue, message, f.Own.Start, f.Own.bytesIn(data, start)).
		WithHint("check the model")
}
