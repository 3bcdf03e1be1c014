package publish

import (
	"strconv"
	"strings"

	"meterhost/store/reading"
)

// appendLine writes a reading in InfluxDB's line protocol, with its tags in order.
func appendLine(line []byte, measurement, source string, r reading.Reading) []byte {
	line = appendEscaped(line, measurement, ", ")
	line = appendTag(line, "meter", r.Meter)
	line = appendTag(line, "serial", printable(r.Serial))
	line = appendTag(line, "site", r.Site)
	line = appendTag(line, "source", source)
	separator := byte(' ')
	for _, v := range r.Values {
		line = append(line, separator)
		line = append(line, fieldName(v.Quantity.Name)...)
		line = append(line, '=')
		line = v.Number.Append(line)
		separator = ','
	}
	line = append(line, ' ')
	line = strconv.AppendInt(line, r.Time.UnixMilli(), 10)
	return append(line, '\n')
}

// appendTag leaves out a tag that has no value.
func appendTag(line []byte, key, value string) []byte {
	if value == "" {
		return line
	}
	// The protocol cannot end a value with a backslash. No name ends with a space.
	if strings.HasSuffix(value, `\`) {
		value += " "
	}
	line = append(line, ',')
	line = append(line, key...)
	line = append(line, '=')
	return appendEscaped(line, value, ", =")
}

// fieldName gives a capital to a quantity that is named like the time or a tag. No other has one.
func fieldName(quantity string) string {
	switch quantity {
	case "time", "meter", "serial", "site", "source":
		return strings.ToUpper(quantity[:1]) + quantity[1:]
	}
	return quantity
}

func appendEscaped(line []byte, text, special string) []byte {
	for i := range len(text) {
		if strings.IndexByte(special, text[i]) >= 0 {
			line = append(line, '\\')
		}
		line = append(line, text[i])
	}
	return line
}
