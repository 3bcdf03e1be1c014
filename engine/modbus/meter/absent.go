package meter

import (
	"math"
	"strconv"
	"strings"

	"meterhost/engine/decode"
	"meterhost/store/problem"
)

// noMarker stands for an absent marker that is well formed, but does not apply to a type.
var noMarker = decode.Marker{}

// markers returns the bit patterns that mean "no value" in a row of this type.
func (r row) markers(t decode.Type) ([]decode.Marker, error) {
	var markers []decode.Marker
	for _, absent := range r.Absent {
		marker, err := parseMarker(absent, t)
		switch {
		case err != nil:
			return nil, err
		case marker.Mask != 0:
			markers = append(markers, marker)
		case !r.inheritsAbsent:
			return nil, problem.Invalidf("the absent marker %v does not fit %s", Show(absent), r.typ).
				WithHint("write all %d hex digits, as in 0x%s", 4*t.Words, strings.Repeat("FFFF", t.Words))
		}
	}
	return markers, nil
}

// parseMarker reads "min", "max", a number, or a pattern such as "0x7FFF????".
func parseMarker(absent any, t decode.Type) (decode.Marker, error) {
	if n, isNumber := absent.(float64); isNumber {
		return numberMarker(n, t), nil
	}
	text, _ := absent.(string)
	switch {
	case text == "min" && t.Signed:
		return t.Smallest(), nil
	case text == "max" && !t.Float:
		return t.Largest(), nil
	case text == "min", text == "max":
		return noMarker, nil
	}
	if marker, ok := hexMarker(text, t); ok {
		return marker, nil
	}
	return noMarker, problem.Invalidf("%v is no absent marker", absent).
		WithHint(`use "min", "max", a number, or all the hex digits, as in "0x7FFF????"`)
}

func numberMarker(n float64, t decode.Type) decode.Marker {
	const maxExact = 1 << 53 // a larger number may have lost digits in JSON
	allBits := decode.Type{Words: t.Words}.Largest().Mask
	switch {
	case t.Float && t.Words == 2:
		return decode.Marker{Bits: uint64(math.Float32bits(float32(n))), Mask: allBits}
	case t.Float:
		return decode.Marker{Bits: math.Float64bits(n), Mask: allBits}
	case math.Abs(n) < maxExact && fits(n, t):
		return decode.Marker{Bits: uint64(int64(n)) & allBits, Mask: allBits}
	}
	return noMarker
}

// fits also takes a signed type's pattern written as unsigned, such as 65535.
func fits(n float64, t decode.Type) bool {
	patterns := math.Ldexp(1, 16*t.Words)
	lowest := 0.0
	if t.Signed {
		lowest = -patterns / 2
	}
	return n == math.Trunc(n) && lowest <= n && n < patterns
}

// hexMarker reads a pattern of whole registers, in which ? stands for any digit.
func hexMarker(text string, t decode.Type) (marker decode.Marker, wellFormed bool) {
	const digitsPerWord = 4
	digits, isHex := strings.CutPrefix(text, "0x")
	bits, err := strconv.ParseUint(strings.ReplaceAll(digits, "?", "0"), 16, 64)
	if !isHex || err != nil || len(digits)%digitsPerWord != 0 {
		return noMarker, false
	}
	if len(digits) != digitsPerWord*t.Words {
		return noMarker, true
	}
	marker.Bits = bits
	for _, digit := range digits {
		marker.Mask <<= 4
		if digit != '?' {
			marker.Mask |= 0xF
		}
	}
	return marker, true
}
