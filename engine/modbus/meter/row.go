package meter

import (
	"encoding/json"
	"slices"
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

// row is one row of a table as a driver writes it.
type row struct {
	name, typ, step string
	address         uint16
	extras
	// inheritsAbsent says that the absent markers are the table's, and need not all apply.
	inheritsAbsent bool
}

// parseRow returns the row's name even with an error, if it has come that far.
func parseRow(items []json.RawMessage, table style) (row, error) {
	const required = 3
	r := row{extras: extras{style: table}}
	r.Absent = nil // so that the row's own markers are not decoded into the table's
	parts := []struct {
		what string
		into any
	}{
		{"the name", &r.name},
		{"the address", &r.address},
		{"the type", &r.typ},
		{"the step", &r.step},
		{"the extras", &r.extras},
	}
	stepLeftOut := len(items) == required+1 && items[required][0] == '{'
	if stepLeftOut {
		items = slices.Insert(slices.Clone(items), required, json.RawMessage(`""`))
	}
	for i, part := range parts[:min(len(items), len(parts))] {
		if err := strict.Decode(part.what, items[i], part.into); err != nil {
			return r, err
		}
	}
	if len(items) < required || len(items) > len(parts) {
		return r, problem.Invalidf("the row has %d items", len(items)).
			WithHint(`write it as in ["power", 52, "s32", "0.1 W"]`)
	}
	if r.Absent == nil {
		r.Absent = table.Absent
		r.inheritsAbsent = true
	}
	return r, nil
}

func (r row) isText() bool { return r.typ == typeText || r.typ == typeHex }

// field works out where a row lies and how it is coded. The field has no quantity yet.
func (r row) field() (*Field, error) {
	if r.Function != frame.ReadHolding && r.Function != frame.ReadInput {
		return nil, problem.Invalidf("the function is %d", r.Function).
			WithHint("use 3 for holding registers or 4 for input registers")
	}
	coding, err := r.coding()
	if err != nil {
		return nil, err
	}
	f := &Field{
		Own:      Span{r.Function, int(r.address), int(r.address) + coding.Words},
		Type:     r.typ,
		Step:     r.step,
		Rollover: r.Rollover,
		coding:   coding,
		step:     one,
		offset:   r.Offset,
		signAt:   addressOf(r.SignAt),
		scaleAt:  addressOf(r.ScaleAt),
		fold:     r.Fold,
		optional: r.Optional,
		alone:    r.Block != nil || r.Wide,
		wide:     r.Wide,
	}
	f.Need, err = r.need(f.Own)
	if err != nil {
		return nil, err
	}
	f.values, err = r.valuesByCode()
	if err != nil {
		return nil, err
	}
	return f, nil
}

func addressOf(optional *uint16) int {
	if optional == nil {
		return noAddress
	}
	return int(*optional)
}

// need returns the registers that must come in one request with the row's own.
func (r row) need(own Span) (Span, error) {
	const addresses = 1 << 16
	need := own
	for _, address := range []*uint16{r.SignAt, r.ScaleAt, r.With} {
		if address != nil {
			need = need.join(Span{Start: int(*address), End: int(*address) + 1})
		}
	}
	if r.Block != nil {
		start, count := int(r.Block[0]), int(r.Block[1])
		block := Span{r.Function, start, start + count}
		if !block.contains(need) {
			return need, problem.Invalidf("it lies outside its block")
		}
		need = block
	}
	if r.Wide && (need != own || own.len()%2 != 0) {
		return need, problem.Invalidf("a wide row must fill whole registers of 4 bytes, and stand alone").
			WithHint("use a type of 32 or 64 bits, without signAt, scaleAt, with and block")
	}
	if need.End > addresses || need.len() > frame.MaxRegisters {
		return need, problem.Invalidf("registers %d to %d cannot be read in one request", need.Start, need.End-1)
	}
	return need, nil
}

// valuesByCode returns nil for a row whose register holds a number, and no code.
func (r row) valuesByCode() (map[reading.Decimal]reading.Decimal, error) {
	if len(r.Values) == 0 {
		return nil, nil
	}
	values := map[reading.Decimal]reading.Decimal{}
	for text, value := range r.Values {
		code, err := reading.ParseDecimal(text)
		if err != nil {
			return nil, err
		}
		values[code] = value
	}
	return values, nil
}

func (r row) coding() (c decode.Coding, err error) {
	const maxBase = 1 << 32
	c = decode.Coding{SignBit: r.SignBit, Mask: r.Mask, Base: r.Base, LowFirst: r.LowFirst}
	c.Order, err = decode.ParseOrder(r.Order)
	if err != nil {
		return c, err
	}
	if r.isText() {
		if r.Words == 0 {
			return c, problem.Invalidf("text needs its length").WithHint("add { words: N }")
		}
		c.Words = int(r.Words)
		return c, nil
	}
	c.Type, err = decode.ParseType(r.typ)
	if err != nil {
		return c, err
	}
	if c.Pair && (r.Base < 2 || r.Base > maxBase) {
		return c, problem.Invalidf("a pair needs the worth of its high half").WithHint("add { base: 1e6 }, up to 2³²")
	}
	c.Absent, err = r.markers(c.Type)
	return c, err
}

// setQuantity gives a field its quantity, and the step that leads to its unit.
func (r row) setQuantity(f *Field) error {
	const maxExponent = 30
	if r.isText() {
		return problem.Invalidf("a quantity cannot be text").WithHint("read it in the driver's info step")
	}
	factor, unit, _ := strings.Cut(r.step, " ")
	step, err := reading.ParseDecimal(factor)
	if err != nil { // it is a unit alone
		step = one
		unit = r.step
	}
	_, exponent, _ := step.Parts()
	if step.IsZero() || exponent < -maxExponent || exponent > maxExponent {
		return problem.Invalidf("the step is %s", factor)
	}
	if r.Rollover.Sign() < 0 {
		return problem.Invalidf("the rollover is negative")
	}
	if err := reading.CheckUnit(unit); err != nil {
		return err
	}
	name, hidden := strings.CutPrefix(r.name, "_")
	q, err := r.quantity(name, unit)
	if err != nil {
		return err
	}
	if q.Kind == reading.Counter && step.Sign() < 0 && f.unsigned() {
		return problem.Invalidf("the step %s would make the counter negative", factor).
			WithHint("give a factor such as 0.01, not a power of ten")
	}
	shift, err := unitShift(unit, q.Unit)
	if err != nil {
		return err
	}
	f.Quantity = q
	f.Hidden = hidden
	f.step = step.Shift(shift)
	return nil
}

// unitShift is reading.UnitShift, and also turns per cent into a plain ratio.
func unitShift(from, to string) (int, error) {
	if from == "%" && to == "" {
		return -2, nil
	}
	return reading.UnitShift(from, to)
}

// quantity returns the quantity of a name, for a register that counts in the given unit.
func (r row) quantity(name, unit string) (*reading.Quantity, error) {
	q, known := reading.Lookup(name)
	if !known {
		return r.ownQuantity(name, unit)
	}
	otherKind := r.Kind != "" && r.Kind != q.Kind
	otherUnit := r.Unit != nil && *r.Unit != q.Unit
	if otherKind || otherUnit {
		return nil, problem.Invalidf("the vocabulary has it as a %s in %q", q.Kind, q.Unit).
			WithHint("choose another name")
	}
	if unit == "" && q.Unit != "" {
		return nil, problem.Invalidf("the register's unit is missing").WithHint("state it, such as %s", q.Unit)
	}
	return q, nil
}

// ownQuantity returns a quantity whose name is not in the vocabulary.
func (r row) ownQuantity(name, unit string) (*reading.Quantity, error) {
	if r.Kind == "" {
		nearest, _ := problem.Nearest(name, reading.Names())
		return nil, problem.Invalidf("it is not in the vocabulary").
			WithHint("did you mean %q? For a quantity of your own, state its kind: counter or gauge", nearest)
	}
	if r.Kind != reading.Counter && r.Kind != reading.Gauge {
		return nil, problem.Unknown("kind", string(r.Kind), []string{"counter", "gauge"})
	}
	if err := reading.CheckQuantityName(name); err != nil {
		return nil, err
	}
	if r.Unit != nil {
		unit = *r.Unit
	}
	return &reading.Quantity{Name: name, Unit: unit, Kind: r.Kind}, nil
}
