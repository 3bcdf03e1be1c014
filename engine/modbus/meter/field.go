package meter

import (
	"encoding/hex"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"

	"meterhost/engine/decode"
	"meterhost/engine/modbus/frame"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// Span is the registers from Start up to, not including, End.
type Span struct {
	Function   frame.Function
	Start, End int
}

func (s Span) len() int { return s.End - s.Start }

func (s Span) contains(t Span) bool {
	return s.Function == t.Function && s.Start <= t.Start && t.End <= s.End
}

func (s Span) join(t Span) Span {
	return Span{s.Function, min(s.Start, t.Start), max(s.End, t.End)}
}

func (s Span) request(unit uint8) frame.Request {
	return frame.Request{Unit: unit, Function: s.Function, Address: uint16(s.Start), Count: uint16(s.len())}
}

// read is request for a meter whose registers may be wide. A span counts two bytes to a
// register all the same, so a value of 16 bits is read as usual.
func (s Span) read(unit uint8, wide bool) frame.Request {
	r := s.request(unit)
	if wide && !s.Function.Bits() && r.Count%2 == 0 {
		r.Count /= 2
		r.Wide = true
	}
	return r
}

// none stands for an address that a field does not have.
const none = -1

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

	coding          decode.Coding
	text            bool
	step, offset    reading.Decimal
	signAt, scaleAt int
	values          map[reading.Decimal]reading.Decimal
	fold            bool
	optional        bool
	alone           bool
	// wide says that its registers have four bytes each, so that it takes half as many addresses.
	wide bool
}

// Wide reports whether the row says that its registers have four bytes each.
func (f *Field) Wide() bool { return f.wide }

// addresses returns the addresses that the field's own registers take.
func (f *Field) addresses() Span {
	s := f.Own
	if f.wide {
		s.End = s.Start + s.len()/2
	}
	return s
}

var (
	one = reading.FromInt(1, 0)
	two = reading.FromInt(2, 0)
)

// Order names the field's byte order.
func (f *Field) Order() string { return decode.Orders[f.coding.Order] }

// word returns a register from data that starts at address start.
func word(data []byte, start, address int) uint16 {
	return uint16(data[2*(address-start)])<<8 | uint16(data[2*(address-start)+1])
}

// exponent returns the power of ten in the field's scale register.
func (f *Field) exponent(data []byte, start int) (int, decode.Result) {
	const widest = 10
	switch e := int16(word(data, start, f.scaleAt)); {
	case e == math.MinInt16:
		return 0, decode.Absent
	case e < -widest || e > widest:
		return 0, decode.Invalid
	default:
		return int(e), decode.Present
	}
}

// decode reads the field from data that starts at address start.
func (f *Field) decode(data []byte, start int) (reading.Decimal, decode.Result) {
	d, result := f.coding.Decode(data[2*(f.Own.Start-start):])
	if result != decode.Present {
		return d, result
	}
	if f.values != nil {
		if d, known := f.values[d]; known {
			return d, decode.Present
		}
		return d, decode.Invalid
	}
	if f.signAt != none {
		switch word(data, start, f.signAt) {
		case 0:
		case 1:
			d = d.Neg()
		default:
			return d, decode.Invalid
		}
	}
	if f.scaleAt != none {
		e, result := f.exponent(data, start)
		if result != decode.Present {
			return d, result
		}
		d = d.Shift(e)
	}
	if f.step != one {
		d = d.Mul(f.step)
	}
	if !f.offset.IsZero() {
		d = d.Add(f.offset)
	}
	switch {
	case f.fold && d.Cmp(one) > 0:
		d = two.Sub(d)
	case f.fold && d.Cmp(one.Neg()) < 0:
		d = two.Neg().Sub(d)
	}
	return d, decode.Present
}

// decodeText reads the field as a serial number. All zeros are none.
func (f *Field) decodeText(data []byte, start int) string {
	own := data[2*(f.Own.Start-start) : 2*(f.Own.End-start)]
	if f.Type == "hex" {
		if slices.Max(own) == 0 {
			return ""
		}
		return fmt.Sprintf("%X", own)
	}
	if f.text {
		return decode.Text(own, f.coding.Order)
	}
	if d, result := f.decode(data, start); result == decode.Present && !d.IsZero() {
		return d.String()
	}
	return ""
}

func (f *Field) invalid(data []byte, start int) error {
	return problem.New(problem.BadValue, "the registers at %d (% X), or their sign or scale, hold no valid value",
		f.Own.Start, data[2*(f.Own.Start-start):2*(f.Own.End-start)]).WithHint("check the model")
}

// Encode writes a value as the meter would, into data that starts at address
// start and covers f.Need. A scale register must be there already.
func (f *Field) Encode(data []byte, start int, value float64) {
	own := data[2*(f.Own.Start-start) : 2*(f.Own.End-start)]
	if f.values != nil {
		codes := slices.SortedFunc(maps.Keys(f.values), reading.Decimal.Cmp)
		f.coding.Encode(own, codes[max(0, slices.IndexFunc(codes, func(c reading.Decimal) bool { return f.values[c].Float64() == value }))])
		return
	}
	step := f.step
	if f.scaleAt != none {
		e, _ := f.exponent(data, start)
		step = step.Shift(e)
	}
	value -= f.offset.Float64()
	if !f.Rollover.IsZero() {
		value = math.Mod(value, f.Rollover.Float64())
	}
	raw := value / step.Float64()
	if f.signAt != none && raw < 0 {
		data[2*(f.signAt-start)+1] = 1
	}
	if !f.coding.Float {
		// A counter shows the steps that are complete. The addend mends 0.3 / 0.1.
		raw = math.Trunc(raw + math.Copysign(1e-4, raw))
	}
	if f.signAt != none || !f.coding.Signed && !f.coding.Float {
		raw = math.Abs(raw)
	}
	d, _ := reading.FromFloat64(raw) // it is finite
	f.coding.Encode(own, d)
}

// EncodeSerial is Encode for a serial number.
func (f *Field) EncodeSerial(data []byte, start int, serial int64) {
	own := data[2*(f.Own.Start-start) : 2*(f.Own.End-start)]
	switch digits := fmt.Sprintf("%0*d", 2*len(own), serial); {
	case f.Type == "hex":
		_, _ = hex.Decode(own, []byte(digits[len(digits)-2*len(own):])) // digits are hex digits too
	case f.text:
		digits = strconv.FormatInt(serial, 10)
		decode.PutText(own, digits[max(0, len(digits)-len(own)):], f.coding.Order)
	case len(own) == 2:
		f.Encode(data, start, float64(1+serial%30000))
	default:
		f.Encode(data, start, float64(serial))
	}
}
