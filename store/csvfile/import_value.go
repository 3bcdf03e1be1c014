package csvfile

import (
	"cmp"
	"strings"

	"meterhost/store/problem"
	"meterhost/store/reading"
)

// writtenQuantity is a quantity and its unit as a file has them. The unit may be empty.
type writtenQuantity struct{ name, unit string }

// conversion takes the numbers of a writtenQuantity to the stored quantity and its unit.
type conversion struct {
	quantity *reading.Quantity
	shift    int // a power of ten
}

func (im *Importer) isQuantity(name string) bool {
	_, ok := reading.Lookup(identifier(name))
	return ok || im.customQuantities[identifier(name)] != nil
}

// value reads one cell. It returns no quantity for a cell without a value.
func (im *Importer) value(cells []string, c valueColumn, line int) (reading.Value, error) {
	cell := cells[c.index]
	if absent(cell) {
		// Empty cells are usual where a row has several values.
		if cell != "" || len(im.values) == 1 {
			im.note("cells without a value were left out")
		}
		return reading.Value{}, nil
	}
	text, ownUnit := cutUnit(cell)
	meanings := readNumber(text)
	if meanings.valid == 0 {
		const format = "%.40q in the column %q is not a number of up to 19 digits"
		return reading.Value{}, problem.Invalidf(format, cell, im.rows.Titles[c.index]).
			WithHint("mend it, or leave the column out with --ignore")
	}
	var usual ways
	if im.rows.Delimiter == ',' && !strings.Contains(text, ",") {
		usual = only(decimalPoint)
	}
	number, err := im.numbers.read(meanings, usual, text, line)
	if err != nil {
		return reading.Value{}, err
	}
	name, err := im.name(cells, roleQuantity, im.options.Quantity, c.quantity)
	if err != nil {
		return reading.Value{}, err
	}
	unit := cmp.Or(ownUnit, im.cell(cells, roleUnit), c.unit, im.options.Unit)
	conv, err := im.conversionOf(writtenQuantity{name, unit})
	if err != nil {
		return reading.Value{}, err
	}
	return reading.Value{Quantity: conv.quantity, Number: number.Shift(conv.shift)}, nil
}

// scanNumbers shows each number of the file to see, until that returns false.
func (im *Importer) scanNumbers(see func(meanings[reading.Decimal]) bool) {
	im.scan(func(cells []string, _ int) bool {
		for _, c := range im.values {
			text, _ := cutUnit(cells[c.index])
			if !see(readNumber(text)) {
				return false
			}
		}
		return true
	})
}

func (im *Importer) conversionOf(written writtenQuantity) (conversion, error) {
	if conv, ok := im.conversions[written]; ok {
		return conv, nil
	}
	name := written.name
	if reading.CheckQuantityName(name) != nil {
		name = identifier(name)
	}
	q, err := im.quantity(name, written.unit)
	if err != nil {
		return conversion{}, err
	}
	conv := conversion{quantity: q}
	if written.unit != "" {
		conv.shift, err = reading.UnitShift(fixUnitCase(written.unit, q.Unit), q.Unit)
		if err != nil {
			return conversion{}, problem.Invalidf("%s: %w", name, err)
		}
	}
	// Beside values in Wh, one without a unit cannot be assumed to be in kWh.
	for other, otherConv := range im.conversions {
		oneHasNoUnit := written.unit == "" || other.unit == ""
		if otherConv.quantity == q && otherConv.shift != conv.shift && oneHasNoUnit {
			unit := cmp.Or(written.unit, other.unit)
			return conversion{}, problem.Invalidf("some values of %s are in %s, and others have no unit", name, unit).
				WithHint("fill it in, or give --unit")
		}
	}
	im.conversions[written] = conv
	return conv, nil
}

// quantity finds a quantity by its name, or else makes one in the given unit.
func (im *Importer) quantity(name, unit string) (*reading.Quantity, error) {
	if q, ok := reading.Lookup(name); ok {
		return q, nil
	}
	if q := im.customQuantities[name]; q != nil {
		return q, nil
	}
	q, err := im.newQuantity(name, unit)
	if err != nil {
		return nil, err
	}
	im.customQuantities[name] = q
	return q, nil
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

// fixUnitCase mends the case of a unit, such as KWH. It leaves mwh alone, which could
// be milli or mega.
func fixUnitCase(unit, target string) string {
	base := strings.TrimPrefix(target, "k")
	for _, candidate := range []string{target, base, "k" + base} {
		if strings.EqualFold(unit, candidate) && !strings.HasPrefix(strings.ToLower(unit), "m") {
			return candidate
		}
	}
	return unit
}
