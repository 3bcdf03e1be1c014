package codec

import (
	"bytes"
	"encoding/binary"
	"math/bits"

	"meterhost/store/reading"
)

// A number in the journal is a head byte and then its coefficient, low byte first.
// From the top, the head has 4 bits for the exponent less lowestExponent, 1 for the
// sign, and 3 for the coefficient's length less one. If the 4 bits are longForm, the
// exponent follows the head as a varint.
const (
	exponentShift = 4
	negativeBit   = 1 << 3
	lengthMask    = 1<<3 - 1

	lowestExponent = -10
	longForm       = 15
)

// AppendRow appends the journal's form of a reading. Ids names its values.
func AppendRow(dst []byte, time int64, serial string, ids []uint32, values []reading.Value) []byte {
	var buf [128]byte
	shape := appendShape(buf[:0], &Shape{Serial: serial, IDs: ids})
	dst = binary.AppendVarint(dst, time)
	dst = AppendBytes(dst, shape)
	for i := range values {
		dst = AppendNumber(dst, values[i].Number)
	}
	return dst
}

// AppendNumber appends one number.
func AppendNumber(dst []byte, number reading.Decimal) []byte {
	coef, exp, neg := number.Parts()
	size := (bits.Len64(coef|1) + 7) >> 3
	head := byte(size - 1)
	if neg {
		head |= negativeBit
	}
	if code := uint(exp - lowestExponent); code < longForm {
		dst = append(dst, head|byte(code)<<exponentShift)
	} else {
		dst = append(dst, head|longForm<<exponentShift)
		dst = binary.AppendVarint(dst, int64(exp))
	}
	end := len(dst) + size
	return binary.LittleEndian.AppendUint64(dst, coef)[:end]
}

// Number reads what AppendNumber wrote.
func (f *Fields) Number() reading.Decimal {
	if len(f.Rest) == 0 {
		f.fail()
		return reading.Decimal{}
	}
	head := f.Rest[0]
	f.Rest = f.Rest[1:]
	exp := int(head>>exponentShift) + lowestExponent
	if head>>exponentShift == longForm {
		exp = int(f.Int())
	}
	size := int(head&lengthMask) + 1
	if len(f.Rest) < size {
		f.fail()
		return reading.Decimal{}
	}
	coef := lowBits(load(f.Rest, 0), 8*uint(size))
	f.Rest = f.Rest[size:]
	return reading.NewDecimal(coef, exp, head&negativeBit != 0)
}

func (f *Fields) skipNumber() {
	const longestShortForm = 1 + 8
	b := f.Rest
	if len(b) < longestShortForm || b[0]>>exponentShift == longForm {
		f.Number()
		return
	}
	size := b[0]&lengthMask + 1
	f.Rest = b[1+size:]
}

// Row adds the row that AppendRow wrote.
func (d *Decoder) Row(data []byte, seq uint64) error {
	f := Fields{Rest: data}
	time := f.Int()
	shape := f.Bytes()
	if d.whole == nil || !bytes.Equal(shape, d.shapeBytes) {
		if err := d.setShape(shape); err != nil {
			return err
		}
	}
	numbers := d.take(len(d.picked.IDs))
	at := 0 // among all of the row's numbers
	for i, id := range d.picked.IDs {
		for d.whole.IDs[at] != id {
			f.skipNumber()
			at++
		}
		numbers[i] = f.Number()
		at++
	}
	d.Rows = append(d.Rows, Row{Time: time, Seq: seq, Shape: d.picked, Numbers: numbers})
	return f.Err
}

// setShape decodes the shape of a row, and keeps it for the rows that follow.
func (d *Decoder) setShape(data []byte) error {
	f := Fields{Rest: data}
	whole := f.shape()
	if f.Err != nil {
		return f.Err
	}
	d.whole = whole
	d.picked = d.filter.narrow(whole)
	d.shapeBytes = append(d.shapeBytes[:0], data...)
	return nil
}
