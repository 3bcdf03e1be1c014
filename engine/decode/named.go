package decode

import (
	"time"

	"meterhost/store/problem"
	"meterhost/store/reading"
)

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
		c.Type, err = parsePlain(typeName)
		if err != nil {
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
	order, err := ParseOrder(orderName)
	if err != nil {
		return nil, err
	}
	t, err := parsePlain(typeName)
	if err != nil {
		return nil, err
	}
	c := Coding{Type: t, Order: order}
	data := make([]byte, 2*c.Words)
	if !c.Encode(data, d) {
		return nil, problem.Invalidf("%s does not fit in %s", d, typeName)
	}
	return data, nil
}

// parsePlain reads the name of a type that needs no further settings.
func parsePlain(name string) (Type, error) {
	t, err := ParseType(name)
	if t.Pair {
		return t, problem.Invalidf("a pair has a base, which only a driver's table can state").
			WithHint("take each half as u32")
	}
	return t, err
}
