package decode

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strings"

	"meterhost/store/problem"
)

// Type is how the bits of a number are to be read.
type Type struct {
	// Words is its length in registers.
	Words  int
	Signed bool
	Float  bool
	// Pair is two unsigned 32-bit halves, of which one counts the other's overflows.
	Pair bool
}

var types = map[string]Type{
	"u16": {Words: 1}, "s16": {Words: 1, Signed: true},
	"u32": {Words: 2}, "s32": {Words: 2, Signed: true},
	"u48": {Words: 3}, "s48": {Words: 3, Signed: true},
	"u64": {Words: 4}, "s64": {Words: 4, Signed: true},
	"f32": {Words: 2, Float: true}, "f64": {Words: 4, Float: true},
	"pair": {Words: 4, Pair: true},
}

// synonyms are the spellings that manuals use.
var synonyms = map[string]string{
	"uint16": "u16", "int16": "s16", "i16": "s16", "uint32": "u32", "int32": "s32", "i32": "s32",
	"uint48": "u48", "int48": "s48", "i48": "s48", "uint64": "u64", "int64": "s64", "i64": "s64",
	"float32": "f32", "float": "f32", "float64": "f64", "double": "f64",
}

// ParseType reads a name such as u32 or float32.
func ParseType(name string) (Type, error) {
	lower := strings.ToLower(name)
	if t, ok := types[cmp.Or(synonyms[lower], lower)]; ok {
		return t, nil
	}
	return Type{}, problem.Invalidf("unknown type %.40q", name).
		WithHint("use one of %s", strings.Join(slices.Sorted(maps.Keys(types)), ", "))
}

// Marker matches the bit patterns that equal Bits where Mask is set.
type Marker struct{ Bits, Mask uint64 }

// Smallest returns the pattern of a type's smallest value.
func (t Type) Smallest() Marker {
	if t.Signed {
		return Marker{t.topBit(), t.allBits()}
	}
	return Marker{0, t.allBits()}
}

// Largest returns the pattern of a type's largest value.
func (t Type) Largest() Marker {
	if t.Signed {
		return Marker{t.topBit() - 1, t.allBits()}
	}
	return Marker{t.allBits(), t.allBits()}
}

func (t Type) topBit() uint64 { return 1 << (16*t.Words - 1) }

func (t Type) allBits() uint64 { return math.MaxUint64 >> (64 - 16*t.Words) }
