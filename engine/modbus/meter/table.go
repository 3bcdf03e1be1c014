package meter

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"sync"

	"meterhost/engine/modbus/frame"
	"meterhost/engine/strict"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// Table is a compiled register table. Meters with the same facts share one.
type Table struct {
	Fields []*Field
	Sums   []Sum
	// Serial is nil for a meter that has no serial number.
	Serial *Field
	// Readable is where a read may reach: the rows and the driver's ranges.
	Readable []Span
	MaxRead  int
	// Align is what a read's address and count must be multiples of.
	Align int

	mu    sync.Mutex
	plans map[string]*plan
}

// tableSource is a table as a driver writes it.
type tableSource struct {
	style
	Registers [][]json.RawMessage `json:"registers"`
	Sums      map[string][]string `json:"sums"`
	Serial    []json.RawMessage   `json:"serial"`
	Readable  [][2]uint16         `json:"readable"`
	MaxRead   int                 `json:"maxRead"`
	Align     int                 `json:"align"`
}

// MaxRows is the longest register table.
const MaxRows = 10_000

const maxAlign = 4

func parseTable(text json.RawMessage, function frame.Function) (tableSource, error) {
	src := tableSource{
		style:   style{Function: cmp.Or(function, frame.ReadHolding)},
		MaxRead: frame.MaxRegisters,
		Align:   1,
	}
	if err := strict.Decode("the table", text, &src); err != nil {
		return src, err
	}
	if rows := len(src.Registers); rows == 0 || rows > MaxRows {
		return src, problem.Invalidf("the table has %d registers", rows).WithHint("list 1 to %d", MaxRows)
	}
	if src.MaxRead < 1 || src.MaxRead > frame.MaxRegisters || src.Align < 1 || src.Align > maxAlign {
		const message = "maxRead must be from 1 to %d, and align from 1 to %d"
		return src, problem.Invalidf(message, frame.MaxRegisters, maxAlign)
	}
	return src, nil
}

// compile checks what a model's table step has returned, and makes a table of it.
func compile(m *Model, text json.RawMessage) (*Table, error) {
	src, err := parseTable(text, m.Function)
	if err != nil {
		return nil, m.locate(NoRow, "", err)
	}
	t := &Table{MaxRead: src.MaxRead, Align: src.Align}
	index := rowIndex{}
	for i, items := range src.Registers {
		r, err := parseRow(items, src.style)
		if err == nil {
			err = t.addRow(r, index)
		}
		if err != nil {
			return nil, m.locate(i, r.name, err)
		}
	}
	if err := t.addSerial(src); err != nil {
		return nil, m.locate(NoRow, "serial", err)
	}
	sums := index.withTotals(src.Sums)
	for _, name := range slices.Sorted(maps.Keys(sums)) {
		if err := t.addSum(name, sums[name], index); err != nil {
			return nil, m.locate(NoRow, name, err)
		}
	}
	for _, r := range src.Readable {
		first, last := int(r[0]), int(r[1])
		t.Readable = append(t.Readable, Span{src.Function, first, last + 1})
	}
	t.Readable = merge(t.Readable)
	return t, nil
}

func (t *Table) addRow(r row, index rowIndex) error {
	f, err := r.field()
	if err != nil {
		return err
	}
	if err := r.setQuantity(f); err != nil {
		return err
	}
	if index.has(r.name) && !f.Hidden {
		return problem.Invalidf("it is listed twice")
	}
	if err := t.checkOverlap(f); err != nil {
		return err
	}
	index[r.name] = len(t.Fields)
	t.Fields = append(t.Fields, f)
	t.Readable = append(t.Readable, f.Need)
	return nil
}

func (t *Table) addSerial(src tableSource) error {
	if src.Serial == nil {
		return nil
	}
	name := json.RawMessage(`"serial"`)
	r, err := parseRow(append([]json.RawMessage{name}, src.Serial...), src.style)
	if err != nil {
		return err
	}
	t.Serial, err = r.field()
	if err != nil {
		return err
	}
	t.Readable = append(t.Readable, t.Serial.Need)
	return t.checkOverlap(t.Serial)
}

func (t *Table) checkOverlap(f *Field) error {
	const message = "it overlaps %s, which takes registers %d to %d"
	for _, other := range t.Fields {
		taken := other.addresses()
		if f.addresses().overlaps(taken) && !separateBitFields(f, other) {
			return problem.Invalidf(message, other.Quantity.Name, taken.Start, taken.End-1).
				WithHint("check the address and the type; if a register has 4 bytes, mark the rows as wide")
		}
	}
	return nil
}

// separateBitFields reports whether two fields are different bits of the same registers.
func separateBitFields(f, g *Field) bool {
	masked := f.coding.Mask != 0 && g.coding.Mask != 0
	return masked && f.coding.Mask&g.coding.Mask == 0 && f.Own == g.Own
}

// Quantities lists what a reading can hold: the sums, then the rows.
func (t *Table) Quantities() (list []*reading.Quantity) {
	for _, s := range t.Sums {
		list = append(list, s.Quantity)
	}
	for _, f := range t.Fields {
		if !f.Hidden {
			list = append(list, f.Quantity)
		}
	}
	return list
}

// Rollovers returns the limits at which the table's counters restart.
func (t *Table) Rollovers() map[string]reading.Decimal {
	limits := map[string]reading.Decimal{}
	for _, f := range t.Fields {
		if !f.Hidden && !f.Rollover.IsZero() {
			limits[f.Quantity.Name] = f.Rollover
		}
	}
	return limits
}
