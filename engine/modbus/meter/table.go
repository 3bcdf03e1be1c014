package meter

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strings"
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

// Sum is a quantity that the meter gives only in parts.
type Sum struct {
	Quantity *reading.Quantity
	// Add and Subtract are indexes into Fields.
	Add, Subtract []int
}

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

func compile(m *Model, text json.RawMessage) (*Table, error) {
	src := tableSource{style: style{Function: cmp.Or(m.Function, frame.ReadHolding)}, MaxRead: frame.MaxRegisters, Align: 1}
	err := strict.Decode("the table", text, &src)
	switch {
	case err != nil:
	case len(src.Registers) == 0 || len(src.Registers) > MaxRows:
		err = problem.Invalidf("the table has %d registers", len(src.Registers)).WithHint("list 1 to %d", MaxRows)
	case src.MaxRead < 1 || src.MaxRead > frame.MaxRegisters || src.Align < 1 || src.Align > 4:
		err = problem.Invalidf("maxRead must be from 1 to %d, and align from 1 to 4", frame.MaxRegisters)
	}
	if err != nil {
		return nil, m.blame(-1, "", err)
	}
	t := &Table{MaxRead: src.MaxRead, Align: src.Align}
	index := map[string]int{}
	for i, items := range src.Registers {
		r, err := parseRow(items, src.style)
		if err == nil {
			err = t.add(r, index)
		}
		if err != nil {
			return nil, m.blame(i, r.name, err)
		}
	}
	if err := t.addSerial(src); err != nil {
		return nil, m.blame(-1, "serial", err)
	}
	if name, err := t.addSums(src.Sums, index); err != nil {
		return nil, m.blame(-1, name, err)
	}
	for _, r := range src.Readable {
		t.Readable = append(t.Readable, Span{src.Function, int(r[0]), int(r[1]) + 1})
	}
	t.Readable = merge(t.Readable)
	return t, nil
}

func (t *Table) add(r row, index map[string]int) error {
	f, err := r.place()
	if err == nil {
		err = r.measure(f)
	}
	if err != nil {
		return err
	}
	if _, twice := index[r.name]; twice && !f.Hidden {
		return problem.Invalidf("it is listed twice")
	}
	if err := t.checkOverlap(f); err != nil {
		return err
	}
	index[r.name] = len(t.Fields)
	t.Fields, t.Readable = append(t.Fields, f), append(t.Readable, f.Need)
	return nil
}

func (t *Table) checkOverlap(f *Field) error {
	for _, g := range t.Fields {
		apart := f.coding.Mask != 0 && g.coding.Mask != 0 && f.coding.Mask&g.coding.Mask == 0 && f.Own == g.Own
		ours, theirs := f.addresses(), g.addresses()
		if ours.Function == theirs.Function && ours.Start < theirs.End && theirs.Start < ours.End && !apart {
			return problem.Invalidf("it overlaps %s, which takes registers %d to %d", g.Quantity.Name, theirs.Start, theirs.End-1).
				WithHint("check the address and the type; if a register has 4 bytes, mark the rows as wide")
		}
	}
	return nil
}

func (t *Table) addSerial(src tableSource) error {
	if src.Serial == nil {
		return nil
	}
	r, err := parseRow(append([]json.RawMessage{json.RawMessage(`"serial"`)}, src.Serial...), src.style)
	if err == nil {
		t.Serial, err = r.place()
	}
	if err != nil {
		return err
	}
	t.Readable = append(t.Readable, t.Serial.Need)
	return t.checkOverlap(t.Serial)
}

// addSums adds the driver's sums, and those totals that every model owes its
// users where the table has their parts. It returns the name of a faulty one.
func (t *Table) addSums(sums map[string][]string, index map[string]int) (string, error) {
	sums = maps.Collect(maps.All(sums))
	for _, total := range []string{"energy_import", "energy_export", "power"} {
		if _, listed := index[total]; !listed && sums[total] == nil {
			if parts := partsOf(total, index); parts != nil {
				sums[total] = parts
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(sums)) {
		q, known := reading.Lookup(name)
		if _, listed := index[name]; !known || listed || len(sums[name]) == 0 {
			return name, problem.Invalidf("a sum needs parts, and a name from the vocabulary that no row has")
		}
		sum := Sum{Quantity: q}
		for _, part := range sums[name] {
			part, subtract := strings.CutPrefix(part, "-")
			i, listed := index[part]
			switch {
			case !listed:
				return name, problem.Unknown("part", part, slices.Collect(maps.Keys(index)))
			case t.Fields[i].Quantity.Unit != q.Unit:
				return name, problem.Invalidf("its part %s has another unit", part)
			case subtract:
				sum.Subtract = append(sum.Subtract, i)
			default:
				sum.Add = append(sum.Add, i)
			}
		}
		t.Sums = append(t.Sums, sum)
	}
	return "", nil
}

// partsOf finds all three phases of a total, or else two or more tariffs with the first.
func partsOf(total string, index map[string]int) []string {
	listed := func(suffixes ...string) (parts []string) {
		for _, suffix := range suffixes {
			if _, ok := index[total+suffix]; ok {
				parts = append(parts, total+suffix)
			}
		}
		return parts
	}
	if phases := listed("_l1", "_l2", "_l3"); len(phases) == 3 {
		return phases
	}
	if tariffs := listed("_t1", "_t2", "_t3", "_t4"); len(tariffs) > 1 && tariffs[0] == total+"_t1" {
		return tariffs
	}
	return nil
}

func compareSpans(a, b Span) int {
	return cmp.Or(cmp.Compare(a.Function, b.Function), cmp.Compare(a.Start, b.Start), cmp.Compare(b.End, a.End))
}

// merge sorts spans and joins those that touch.
func merge(spans []Span) (merged []Span) {
	for _, s := range slices.SortedFunc(slices.Values(spans), compareSpans) {
		if last := len(merged) - 1; last >= 0 && merged[last].Function == s.Function && s.Start <= merged[last].End {
			merged[last] = merged[last].join(s)
		} else {
			merged = append(merged, s)
		}
	}
	return merged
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
