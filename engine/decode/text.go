package decode

import (
	"strings"
	"time"

	"meterhost/store/problem"
	"meterhost/store/reading"
)

// Text reads ASCII from registers. Bytes that are not printable are left out,
// which takes care of padding and of one character to a register.
func Text(data []byte, order Order) string {
	text := make([]byte, 0, len(data))
	for i := range data {
		if b := data[order.place(i, len(data))]; b >= ' ' && b <= '~' {
			text = append(text, b)
		}
	}
	return strings.TrimSpace(string(text))
}

// PutText writes text into registers and pads it with NULs.
func PutText(data []byte, text string, order Order) {
	for i := range data {
		if data[order.place(i, len(data))] = 0; i < len(text) {
			data[order.place(i, len(data))] = text[i]
		}
	}
}

// Any reads registers as the type that a script names: a number type, "text", or
// "time" for Unix seconds in 32 bits. The result is a reading.Decimal, a string,
// a time.Time, or nil for a NaN or an infinity.
func Any(data []byte, typeName, orderName string) (any, error) {
	order, err := ParseOrder(orderName)
	if err != nil {
		return nil, err
	}
	if typeName == "text" || typeName == "string" {
		return Text(data, order), nil
	}
	c := Coding{Order: order, Type: types["u32"]}
	if typeName != "time" {
		if c.Type, err = parsePlain(typeName); err != nil {
			return nil, err
		}
	}
	if len(data) != 2*c.Words {
		return nil, problem.Invalidf("%s takes %d registers, not %d", typeName, c.Words, len(data)/2)
	}
	d, result := c.Decode(data)
	switch {
	case result != Present:
		return nil, nil
	case typeName == "time":
		seconds, _ := d.Scaled(0) // it is a u32
		return time.Unix(int64(seconds), 0).UTC(), nil
	}
	return d, nil
}

// Registers is the inverse of Any for numbers.
func Registers(d reading.Decimal, typeName, orderName string) ([]byte, error) {
	var c Coding
	var err error
	if c.Order, err = ParseOrder(orderName); err != nil {
		return nil, err
	}
	if c.Type, err = parsePlain(typeName); err != nil {
		return nil, err
	}
	data := make([]byte, 2*c.Words)
	if !c.Encode(data, d) {
		return nil, problem.Invalidf("%s does not fit in %s", d, typeName)
	}
	return data, nil
}

func parsePlain(name string) (Type, error) {
	t, err := ParseType(name)
	if t.Pair {
		return t, problem.Invalidf("a pair has a base, which only a driver's table can state").WithHint("take each half as u32")
	}
	return t, err
}
