package meter

import (
	"encoding/hex"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"

	"meterhost/engine/decode"
	"meterhost/store/reading"
)

// Encode writes a value as the meter would, into data that starts at address
// start and covers f.Need. A scale register must be there already.
func (f *Field) Encode(data []byte, start int, value float64) {
	own := f.Own.bytesIn(data, start)
	if f.values != nil {
		f.coding.Encode(own, f.codeOf(value))
		return
	}
	step := f.step
	if f.scaleAt != noAddress {
		e, _ := f.exponent(data, start)
		step = step.Shift(e)
	}
	value -= f.offset.Float64()
	if !f.Rollover.IsZero() {
		value = math.Mod(value, f.Rollover.Float64())
	}
	count := value / step.Float64()
	if f.signAt != noAddress && count < 0 {
		data[2*(f.signAt-start)+1] = signNegative
	}
	if !f.coding.Float {
		// A counter shows the steps that are complete. But in floats, 0.3 / 0.1 is just under 3.
		const tolerance = 1e-4
		count = math.Trunc(count + math.Copysign(tolerance, count))
	}
	if f.signAt != noAddress || f.unsigned() {
		count = math.Abs(count)
	}
	d, _ := reading.FromFloat64(count) // it is finite
	f.coding.Encode(own, d)
}

// codeOf returns the lowest code that stands for a value, or else the lowest of all.
func (f *Field) codeOf(value float64) reading.Decimal {
	codes := slices.SortedFunc(maps.Keys(f.values), reading.Decimal.Cmp)
	for _, code := range codes {
		if f.values[code].Float64() == value {
			return code
		}
	}
	return codes[0]
}

// EncodeSerial is Encode for a serial number. It keeps the last digits of one that is too long.
func (f *Field) EncodeSerial(data []byte, start int, serial int64) {
	const maxInOneRegister = 30_000
	own := f.Own.bytesIn(data, start)
	switch {
	case f.Type == typeHex:
		digits := fmt.Sprintf("%0*d", 2*len(own), serial)
		_, _ = hex.Decode(own, []byte(lastDigits(digits, 2*len(own)))) // digits are hex digits too
	case f.Type == typeText:
		digits := strconv.FormatInt(serial, 10)
		decode.PutText(own, lastDigits(digits, len(own)), f.coding.Order)
	case f.Own.len() == 1:
		f.Encode(data, start, float64(1+serial%maxInOneRegister))
	default:
		f.Encode(data, start, float64(serial))
	}
}

func lastDigits(digits string, n int) string { return digits[max(0, len(digits)-n):] }
