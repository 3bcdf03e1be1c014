package csvfile

import (
	"cmp"
	"strings"

	"meterhost/store/problem"
	"meterhost/store/reading"
)

// measure is a quantity in the unit of a file.
type measure struct {
	quantity *reading.Quantity
	shift    int
}

func (im *Importer) isQuantity(name string) bool {
	_, ok := reading.Lookup(identifier(name))
	return ok || im.custom[identifier(name)] != nil
}

// value reads one cell. It returns no quantity for a cell without a value.
func (im *Importer) value(cells []string, c valueColumn, line int) (v reading.Value, err error) {
	if absent(cells[c.index]) {
		if cells[c.index] != "" || len(im.values) == 1 {
			im.note("cells without a value were left out")
		}
		return v, nil
	}
	text, ownUnit := cutUnit(cells[c.index])
	m := readNumber(text)
	if m.valid == 0 {
		return v, problem.Invalidf("%.40q in the column %q is not a number of up to 19 digits", cells[c.index], im.rows.Titles[c.index]).
			WithHint("mend it, or leave the column out with --ignore")
	}
	usual := uint(0)
	if im.rows.Delimiter == ',' && !strings.Contains(text, ",") {
		usual = 1 << decimalPoint
	}
	if v.Number, err = im.numbers.read(m, usual, text, line); err != nil {
		return v, err
	}
	name, err := im.name(cells, roleQuantity, im.options.Quantity, c.quantity)
	if err != nil {
		return v, err
	}
	key := [2]string{name, cmp.Or(ownUnit, im.cell(cells, roleUnit), c.unit, im.options.Unit)}
	found, ok := im.measures[key]
	if !ok {
		if found, err = im.measure(key[0], key[1]); err != nil {
			return v, err
		}
		im.measures[key] = found
	}
	return reading.Value{Quantity: found.quantity, Number: v.Number.Shift(found.shift)}, nil
}

func (im *Importer) measure(written, unit string) (m measure, err error) {
	name := written
	if reading.CheckQuantityName(name) != nil {
		name = identifier(written)
	}
	standard, _ := reading.Lookup(name)
	if m.quantity = cmp.Or(standard, im.custom[name]); m.quantity == nil {
		if m.quantity, err = im.newQuantity(name, unit); err != nil {
			return m, err
		}
		im.custom[name] = m.quantity
	}
	if unit != "" {
		if m.shift, err = reading.UnitShift(spelled(unit, m.quantity.Unit), m.quantity.Unit); err != nil {
			return m, problem.Invalidf("%s: %w", name, err)
		}
	}
	for key, other := range im.measures {
		if other.quantity == m.quantity && other.shift != m.shift && (unit == "" || key[1] == "") {
			return m, problem.Invalidf("some values of %s are in %s, and others have no unit", name, cmp.Or(unit, key[1])).
				WithHint("fill it in, or give --unit")
		}
	}
	return m, nil
}

func (im *Importer) newQuantity(name, unit string) (*reading.Quantity, error) {
	if err := reading.CheckQuantityName(name); err != nil {
		return nil, err
	}
	q := &reading.Quantity{Name: name, Unit: unit, Kind: reading.Kind(im.options.Kind)}
	if q.Kind == "" {
		if nearest, near := problem.Nearest(name, reading.Names()); near {
			return nil, problem.Invalidf("unknown quantity %q", name).
				WithHint("did you mean %q? If it is one of your own, give --kind counter or --kind gauge", nearest)
		}
		q.Kind = reading.KindOf(unit)
		im.note("%s is a new quantity, taken for a %s (--kind says otherwise)", name, q.Kind)
	}
	return q, reading.CheckUnit(unit)
}

// spelled mends the case of a unit, such as KWH. It leaves mwh alone, which could
// be milli or mega.
func spelled(unit, target string) string {
	base := strings.TrimPrefix(target, "k")
	for _, candidate := range []string{target, base, "k" + base} {
		if strings.EqualFold(unit, candidate) && !strings.HasPrefix(strings.ToLower(unit), "m") {
			return candidate
		}
	}
	return unit
}
