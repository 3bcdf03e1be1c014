package publish

import (
	"strconv"
	"strings"

	"meterhost/store/reading"
)

// appendLine writes a reading in InfluxDB's line protocol, with its tags in order.
func appendLine(line []byte, measurement, source string, r reading.Reading) []byte {
	line = appendEscaped(line, measurement, ", ")
	for _, tag := range [][2]string{{"meter", r.Meter}, {"serial", printable(r.Serial)}, {"site", r.Site}, {"source", source}} {
		// The protocol cannot end a value with a backslash. No name ends with a space.
		if strings.HasSuffix(tag[1], `\`) {
			tag[1] += " "
		}
		if tag[1] != "" {
			line = append(append(append(line, ','), tag[0]...), '=')
			line = appendEscaped(line, tag[1], ", =")
		}
	}
	separator := byte(' ')
	for _, v := range r.Values {
		name := v.Quantity.Name
		switch name {
		case "time", "meter", "serial", "site", "source": // taken; no quantity has a capital
			name = strings.ToUpper(name[:1]) + name[1:]
		}
		line = v.Number.Append(append(append(append(line, separator), name...), '='))
		separator = ','
	}
	return append(strconv.AppendInt(append(line, ' '), r.Time.UnixMilli(), 10), '\n')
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
