package store

import (
	"context"
	"slices"

	"meterhost/store/internal/codec"
	"meterhost/store/internal/spool"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// importAttempt is one attempt to write the sorted values of an import. It writes them
// as loose blocks, which no query finds until commitIndex has listed them.
type importAttempt struct {
	*blockWriter
	input *importInput
	// base is the sequence number after which the import's rows have theirs.
	base    uint64
	report  ImportReport
	refused refusals
	// begun has the meters so far. The last is the current one.
	begun []meterEdit

	// ids has the store's id for each quantity of the current meter.
	ids []uint32
	// seq and shape are those of the last row.
	seq   uint64
	shape *codec.Shape
	// group has the values of the current meter and time.
	group []spool.Item
}

// meterEdit is the change that an import makes to the blocks of one meter.
type meterEdit struct {
	meter *importMeter
	edit  *edit
}

func (a *importAttempt) run(ctx context.Context) error {
	err := a.input.spool.Each(func(item *spool.Item) error { return a.addItem(ctx, item) })
	if err != nil {
		return err
	}
	if err := a.writeGroup(); err != nil {
		return err
	}
	if err := a.refused.err(nothingImported); err != nil {
		return err
	}
	if a.report.Added == 0 {
		return nil
	}
	a.finish()
	if err := a.update(a.saveLoose); err != nil {
		return err
	}
	return a.commitIndex()
}

func (a *importAttempt) addItem(ctx context.Context, item *spool.Item) error {
	endsGroup := len(a.group) > 0 && (item.Meter != a.group[0].Meter || item.Time != a.group[0].Time)
	if endsGroup {
		if err := cancelled(ctx); err != nil {
			return err
		}
		if err := a.writeGroup(); err != nil {
			return err
		}
	}
	if int(item.Meter) == len(a.begun) {
		if err := a.beginMeter(a.input.meters[item.Meter]); err != nil {
			return err
		}
	}
	for i := range a.group {
		if first := &a.group[i]; first.Quantity == item.Quantity {
			a.compare(item, first.Number, first.Line)
			return nil
		}
	}
	a.group = append(a.group, *item)
	return nil
}

func (a *importAttempt) beginMeter(m *importMeter) (err error) {
	a.finish()
	sr := a.lookup(m.site, m.meter)
	if sr == nil {
		sr = emptySeries(m.meterKey, 0) // it has no blocks, and gets its id in commitIndex
	}
	sc := a.current(sr).schema
	var refused refusals
	for i, q := range m.quantities {
		if unit, differs := sc.otherUnit(q); differs {
			refused.add(problem.Conflict, "line %d: %v", m.lines[i], unitConflict(m.meterKey, q, unit))
		}
	}
	if err := refused.err(nothingImported); err != nil {
		return err
	}
	a.begin(sr)
	a.begun = append(a.begun, meterEdit{meter: m, edit: a.edit})
	a.seq = a.base
	_, a.ids, err = a.extend(sc, m.quantities)
	return err
}

// inStore stands for the line of a value that is stored already.
const inStore = 0

// compare counts an item as present or as a conflict, given the value known from a line.
func (a *importAttempt) compare(item *spool.Item, known reading.Decimal, line int) {
	if known == item.Number {
		a.report.Present++
		return
	}
	m := a.input.meters[item.Meter]
	name := m.quantities[item.Quantity].Name
	if line == inStore {
		a.refused.add(problem.Conflict, "line %d: %s at %s: %s is stored as %s, not %s",
			item.Line, m, timeText(item.Time), name, known, item.Number)
		return
	}
	a.refused.add(problem.Conflict, "line %d: %s at %s: %s is %s on line %d, not %s",
		item.Line, m, timeText(item.Time), name, known, line, item.Number)
}

// writeGroup adds the new values of one time, with a row for each serial number.
func (a *importAttempt) writeGroup() error {
	time := a.group[0].Time
	stored, err := a.seek(time)
	if err != nil {
		return err
	}
	fresh := a.group[:0]
	for i := range a.group {
		item := &a.group[i]
		if known, found := numberIn(stored, a.ids[item.Quantity]); found {
			a.compare(item, known, inStore)
		} else {
			fresh = append(fresh, *item)
		}
	}
	a.group = a.group[:0]
	// After a conflict the attempt goes on only to count the others.
	for len(fresh) > 0 && a.refused.count == 0 {
		n := 1
		for n < len(fresh) && fresh[n].Serial == fresh[0].Serial {
			n++
		}
		a.addRow(time, fresh[:n])
		fresh = fresh[n:]
	}
	if a.size < bytesPerCommit {
		return nil
	}
	return a.update(a.saveLoose)
}

func (a *importAttempt) addRow(time int64, items []spool.Item) {
	numbers := make([]reading.Decimal, len(items))
	for i := range items {
		numbers[i] = items[i].Number
	}
	a.seq++
	row := codec.Row{Time: time, Seq: a.seq, Shape: a.shapeOf(items), Numbers: numbers}
	a.add(row)
	a.edit.spans = appendSpan(a.edit.spans, spanOf(row))
	a.report.Added += int64(len(items))
}

// shapeOf returns the shape of a row, which is that of the last one if it fits.
func (a *importAttempt) shapeOf(items []spool.Item) *codec.Shape {
	sameID := func(id uint32, item spool.Item) bool { return id == a.ids[item.Quantity] }
	if a.shape != nil && a.shape.Serial == items[0].Serial && slices.EqualFunc(a.shape.IDs, items, sameID) {
		return a.shape
	}
	a.shape = &codec.Shape{Serial: items[0].Serial}
	for _, item := range items {
		a.shape.IDs = append(a.shape.IDs, a.ids[item.Quantity])
	}
	return a.shape
}

// saveLoose saves the blocks, marked as loose. If the import gets no further, the marks
// have them deleted.
func (a *importAttempt) saveLoose(t *txn) error {
	for _, b := range a.blocks {
		if err := t.put(looseBucket, numberKey(b.id), nil); err != nil {
			return err
		}
	}
	return a.saveBlocks(t)
}
