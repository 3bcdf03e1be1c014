package meter

import (
	"cmp"
	"encoding/json"
	"math"
	"strconv"
	"strings"

	"meterhost/engine/decode"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/strict"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// style is what a table states for all its rows, and a row for itself.
type style struct {
	Function frame.Function `json:"function"`
	Order    string         `json:"order"`
	SignBit  bool           `json:"signBit"`
	Absent   []any          `json:"absent"`
	Optional bool           `json:"optional"`
	Wide     bool           `json:"wide"`
}

// extras is the last item of a row: [name, address, type, step, extras].
type extras struct {
	style
	Kind     reading.Kind               `json:"kind"`
	Unit     *string                    `json:"unit"`
	Mask     uint64                     `json:"mask"`
	Base     uint64                     `json:"base"`
	LowFirst bool                       `json:"lowFirst"`
	SignAt   *uint16                    `json:"signAt"`
	ScaleAt  *uint16                    `json:"scaleAt"`
	With     *uint16                    `json:"with"`
	Offset   reading.Decimal            `json:"offset"`
	Values   map[string]reading.Decimal `json:"values"`
	Fold     bool                       `json:"fold"`
	Rollover reading.Decimal            `json:"rollover"`
	Words    uint8                      `json:"words"`
	Block    *[2]uint16                 `json:"block"`
}

type row struct {
	name, typ, step string
	address         uint16
	extras
	// inherits says that the absent markers are the table's, and need not all apply.
	inherits bool
}

func parseRow(items []json.RawMessage, table style) (row, error) {
	r := row{extras: extras{style: table}}
	r.Absent = nil
	if len(items) == 4 && items[3][0] == '{' {
		items = []json.RawMessage{items[0], items[1], items[2], json.RawMessage(`""`), items[3]}
	}
	places := []any{&r.name, &r.address, &r.typ, &r.step, &r.extras}
	for i, what := range []string{"the name", "the address", "the type", "the step", "the extras"}[:min(len(items), 5)] {
		if i < 3 && string(items[i]) == "null" {
			return r, problem.Invalidf("%s is missing", what)
		}
		if err := strict.Decode(what, items[i], places[i]); err != nil {
			return r, err
		}
	}
	if r.inherits = r.Absent == nil; r.inherits {
		r.Absent = table.Absent
	}
	if len(items) < 3 || len(items) > 5 {
		return r, problem.Invalidf("the row has %d items", len(items)).WithHint(`write it as in ["power", 52, "s32", "0.1 W"]`)
	}
	return r, nil
}

// place works out where a row lies and how it is coded.
func (r row) place() (*Field, error) {
	if r.Function != frame.ReadHolding && r.Function != frame.ReadInput {
		return nil, problem.Invalidf("the function is %d", r.Function).WithHint("use 3 for holding registers or 4 for input registers")
	}
	f := &Field{
		Type: r.typ, Step: r.step, Rollover: r.Rollover, text: r.typ == "text" || r.typ == "hex",
		step: one, offset: r.Offset, signAt: none, scaleAt: none, fold: r.Fold, optional: r.Optional,
	}
	var err error
	if f.coding, err = r.coding(f.text); err != nil {
		return nil, err
	}
	f.Own = Span{r.Function, int(r.address), int(r.address) + f.coding.Words}
	f.Need = f.Own
	need := func(address *uint16) int {
		if address == nil {
			return none
		}
		f.Need = f.Need.join(Span{Start: int(*address), End: int(*address) + 1})
		return int(*address)
	}
	f.signAt, f.scaleAt, _ = need(r.SignAt), need(r.ScaleAt), need(r.With)
	if r.Block != nil {
		block := Span{r.Function, int(r.Block[0]), int(r.Block[0]) + int(r.Block[1])}
		if !block.contains(f.Need) {
			return nil, problem.Invalidf("it lies outside its block")
		}
		f.Need, f.alone = block, true
	}
	if r.Wide {
		if f.Need != f.Own || f.Own.len()%2 != 0 {
			return nil, problem.Invalidf("a wide row must fill whole registers of 4 bytes, and stand alone").
				WithHint("use a type of 32 or 64 bits, without signAt, scaleAt, with and block")
		}
		f.wide = true
		f.alone = true
	}
	if f.Need.End > 1<<16 || f.Need.len() > frame.MaxRegisters {
		return nil, problem.Invalidf("registers %d to %d cannot be read in one request", f.Need.Start, f.Need.End-1)
	}
	for code, value := range r.Values {
		d, err := reading.ParseDecimal(code)
		if err != nil {
			return nil, err
		}
		if f.values == nil {
			f.values = map[reading.Decimal]reading.Decimal{}
		}
		f.values[d] = value
	}
	return f, nil
}

func (r row) coding(text bool) (c decode.Coding, err error) {
	c = decode.Coding{Type: decode.Type{Words: int(r.Words)}, SignBit: r.SignBit, Mask: r.Mask, Base: r.Base, LowFirst: r.LowFirst}
	if c.Order, err = decode.ParseOrder(r.Order); err != nil {
		return c, err
	}
	if text {
		if r.Words == 0 {
			return c, problem.Invalidf("text needs its length").WithHint("add { words: N }")
		}
		return c, nil
	}
	if c.Type, err = decode.ParseType(r.typ); err != nil {
		return c, err
	}
	if c.Pair && (r.Base < 2 || r.Base > 1<<32) {
		return c, problem.Invalidf("a pair needs the worth of its high half").WithHint("add { base: 1e6 }, up to 2³²")
	}
	for _, absent := range r.Absent {
		marker, err := parseMarker(absent, c.Type)
		if err != nil {
			return c, err
		}
		if marker.Mask == 0 && !r.inherits {
			return c, problem.Invalidf("the absent marker %v does not fit %s", Show(absent), r.typ).
				WithHint("write all %d hex digits, as in 0x%s", 4*c.Words, strings.Repeat("FFFF", c.Words))
		}
		if marker.Mask != 0 {
			c.Absent = append(c.Absent, marker)
		}
	}
	return c, nil
}

// parseMarker reads "min", "max", a number, or a pattern such as "0x7FFF????".
// It returns no marker where one does not apply to the type.
func parseMarker(absent any, t decode.Type) (decode.Marker, error) {
	all := decode.Type{Words: t.Words}.Largest().Mask
	text, _ := absent.(string)
	digits, isHex := strings.CutPrefix(text, "0x")
	switch n, isNumber := absent.(float64); {
	case isNumber && t.Float && t.Words == 2:
		return decode.Marker{Bits: uint64(math.Float32bits(float32(n))), Mask: all}, nil
	case isNumber && t.Float:
		return decode.Marker{Bits: math.Float64bits(n), Mask: all}, nil
	case isNumber && math.Abs(n) < 1<<53 && fits(n, t):
		return decode.Marker{Bits: uint64(int64(n)) & all, Mask: all}, nil
	case text == "min" && t.Signed:
		return t.Smallest(), nil
	case text == "max" && !t.Float:
		return t.Largest(), nil
	case isHex:
		bits, err := strconv.ParseUint(strings.ReplaceAll(digits, "?", "0"), 16, 64)
		m := decode.Marker{Bits: bits}
		for _, digit := range digits {
			if m.Mask <<= 4; digit != '?' {
				m.Mask |= 15
			}
		}
		if err == nil && len(digits) == 4*t.Words {
			return m, nil
		}
		if err == nil && len(digits)%4 == 0 {
			return decode.Marker{}, nil
		}
	case isNumber, text == "min", text == "max":
		return decode.Marker{}, nil
	}
	return decode.Marker{}, problem.Invalidf("%v is no absent marker", absent).WithHint(`use "min", "max", a number, or all the hex digits, as in "0x7FFF????"`)
}

// fits also takes a signed type's pattern written as unsigned, such as 65535.
func fits(n float64, t decode.Type) bool {
	span := math.Ldexp(1, 16*t.Words)
	return n == math.Trunc(n) && n < span && (n >= 0 || t.Signed && n >= -span/2)
}

// measure gives a field its quantity, and the step that leads to its unit.
func (r row) measure(f *Field) error {
	name, hidden := strings.CutPrefix(r.name, "_")
	if f.text {
		return problem.Invalidf("a quantity cannot be text").WithHint("read it in the driver's info step")
	}
	factor, unit, _ := strings.Cut(r.step, " ")
	step, err := reading.ParseDecimal(factor)
	if err != nil {
		step, unit = one, r.step
	}
	if _, exp, _ := step.Parts(); step.IsZero() || exp < -30 || exp > 30 {
		return problem.Invalidf("the step is %s", factor)
	}
	if r.Rollover.Sign() < 0 {
		return problem.Invalidf("the rollover is negative")
	}
	if err := reading.CheckUnit(unit); err != nil {
		return err
	}
	q, known := reading.Lookup(name)
	switch {
	case known && (cmp.Or(r.Kind, q.Kind) != q.Kind || r.Unit != nil && *r.Unit != q.Unit):
		return problem.Invalidf("the vocabulary has it as a %s in %q", q.Kind, q.Unit).WithHint("choose another name")
	case known && unit == "" && q.Unit != "":
		return problem.Invalidf("the register's unit is missing").WithHint("state it, such as %s", q.Unit)
	case known:
	case r.Kind == "":
		nearest, _ := problem.Nearest(name, reading.Names())
		return problem.Invalidf("it is not in the vocabulary").WithHint("did you mean %q? For a quantity of your own, state its kind: counter or gauge", nearest)
	case r.Kind != reading.Counter && r.Kind != reading.Gauge:
		return problem.Unknown("kind", string(r.Kind), []string{"counter", "gauge"})
	default:
		if err := reading.CheckQuantityName(name); err != nil {
			return err
		}
		q = &reading.Quantity{Name: name, Unit: *cmp.Or(r.Unit, &unit), Kind: r.Kind}
	}
	if q.Kind == reading.Counter && step.Sign() < 0 && !f.coding.Signed && !f.coding.Float {
		return problem.Invalidf("the step %s would make the counter negative", factor).WithHint("give a factor such as 0.01, not a power of ten")
	}
	shift, err := reading.UnitShift(unit, q.Unit)
	if unit == "%" && q.Unit == "" {
		shift, err = -2, nil
	}
	f.Quantity, f.Hidden, f.step = q, hidden, step.Shift(shift)
	return err
}
