package store

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sort"

	"meterhost/store/internal/codec"
	"meterhost/store/internal/spool"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// errOvertaken says that Append has stored something which an import would have
// had to compare its values with.
var errOvertaken = problem.New(problem.Conflict, "the import was overtaken")

// staging is one attempt to write the sorted values of an import.
type importAttempt struct {
	*blockWriter
	importInput *importInput
	// The import's rows have the sequence numbers after base.
	base    uint64
	report  ImportReport
	refused refusals
	staged  []stagedMeter

	// Of the current meter: the ids of its quantities, the last sequence number
	// and shape, and the values at the current time.
	ids   []uint32
	seq   uint64
	shape *codec.Shape
	group []spool.Item
}

type stagedMeter struct {
	importMeter *importMeter
	edit        *edit
}

func (st *importAttempt) run(ctx context.Context) error {
	err := st.importInput.spool.Each(func(item *spool.Item) error {
		if len(st.group) > 0 && (item.Meter != st.group[0].Meter || item.Time != st.group[0].Time) {
			if err := cmp.Or(cancelled(ctx), st.writeGroup()); err != nil {
				return err
			}
		}
		if int(item.Meter) == len(st.staged) {
			if err := st.beginMeter(st.importInput.meters[item.Meter]); err != nil {
				return err
			}
		}
		if !st.repeats(item) {
			st.group = append(st.group, *item)
		}
		return nil
	})
	if err == nil {
		err = st.writeGroup()
	}
	if err = cmp.Or(err, st.refused.err(nothingImported)); err != nil || st.report.Added == 0 {
		return err
	}
	st.finish()
	if err := st.update(st.saveLoose); err != nil {
		return err
	}
	return st.commitIndex()
}

func (st *importAttempt) beginMeter(o *importMeter) (err error) {
	st.finish()
	sr := st.lookup(o.site, o.meter)
	if sr == nil {
		sr = emptySeries(o.meterKey, 0)
	}
	sc := st.current(sr).schema
	var refused refusals
	for i, q := range o.quantities {
		if unit, differs := sc.otherUnit(q); differs {
			refused.add(problem.Conflict, "line %d: %v", o.lines[i], unitConflict(o.meterKey, q, unit))
		}
	}
	if err := refused.err(nothingImported); err != nil {
		return err
	}
	st.begin(sr)
	st.staged, st.seq = append(st.staged, stagedMeter{o, st.edit}), st.base
	_, st.ids, err = st.extend(sc, o.quantities)
	return err
}

// repeats tells whether the input has had a value for the item's time and
// quantity before.
func (st *importAttempt) repeats(item *spool.Item) bool {
	for i := range st.group {
		if first := &st.group[i]; first.Quantity == item.Quantity {
			st.compare(item, first.Number, first.Line)
			return true
		}
	}
	return false
}

// compare counts an item as present or as a conflict. Line is 0 for a stored value.
func (st *importAttempt) compare(item *spool.Item, known reading.Decimal, line int) {
	if known == item.Number {
		st.report.Present++
		return
	}
	o := st.importInput.meters[item.Meter]
	name, at := o.quantities[item.Quantity].Name, timeText(item.Time)
	if line == 0 {
		st.refused.add(problem.Conflict, "line %d: %s at %s: %s is stored as %s, not %s", item.Line, o, at, name, known, item.Number)
	} else {
		st.refused.add(problem.Conflict, "line %d: %s at %s: %s is %s on line %d, not %s", item.Line, o, at, name, known, line, item.Number)
	}
}

// weaveGroup adds the new values of one time, with a row for each serial number.
func (st *importAttempt) writeGroup() error {
	time := st.group[0].Time
	stored, err := st.seek(time)
	if err != nil {
		return err
	}
	fresh := st.group[:0]
	for i := range st.group {
		if known, found := numberIn(stored, st.ids[st.group[i].Quantity]); found {
			st.compare(&st.group[i], known, 0)
		} else {
			fresh = append(fresh, st.group[i])
		}
	}
	st.group = st.group[:0]
	for len(fresh) > 0 && st.refused.count == 0 {
		n := 1
		for n < len(fresh) && fresh[n].Serial == fresh[0].Serial {
			n++
		}
		st.addRow(time, fresh[:n])
		fresh = fresh[n:]
	}
	if st.size < commitSize {
		return nil
	}
	return st.update(st.saveLoose)
}

func (st *importAttempt) addRow(time int64, items []spool.Item) {
	sameID := func(id uint32, item spool.Item) bool { return id == st.ids[item.Quantity] }
	if st.shape == nil || st.shape.Serial != items[0].Serial || !slices.EqualFunc(st.shape.IDs, items, sameID) {
		st.shape = &codec.Shape{Serial: items[0].Serial}
		for _, item := range items {
			st.shape.IDs = append(st.shape.IDs, st.ids[item.Quantity])
		}
	}
	numbers := make([]reading.Decimal, len(items))
	for i := range items {
		numbers[i] = items[i].Number
	}
	st.seq++
	st.add(codec.Row{Time: time, Seq: st.seq, Shape: st.shape, Numbers: numbers})
	st.edit.spans = appendSpan(st.edit.spans, span{st.seq, time, time, 1})
	st.report.Added += int64(len(items))
}

// saveLoose saves the blocks with a mark that has them swept unless they are revealed.
func (st *importAttempt) saveLoose(t *txn) error {
	for _, b := range st.blocks {
		if err := t.put(looseBucket, numberKey(b.id), nil); err != nil {
			return err
		}
	}
	return st.saveBlocks(t)
}

// reveal lists the staged blocks in the index, in one commit.
func (st *importAttempt) commitIndex() error {
	st.writeMu.Lock()
	defer st.writeMu.Unlock()
	staged := slices.DeleteFunc(st.staged, func(m stagedMeter) bool { return len(m.edit.spans) == 0 })
	states := make([]state, len(staged))
	for i, m := range staged {
		m.edit.series = st.seriesFor(m.importMeter.meterKey)
		if err := st.checkOvertaken(m); err != nil {
			return err
		}
		var err error
		states[i] = m.edit.advance(m.edit.series.state)
		if states[i].schema, _, err = st.extend(states[i].schema, m.importMeter.quantities); err != nil {
			return err
		}
	}
	return st.commitBlocks(func(t *txn) error {
		for i, m := range staged {
			err := m.edit.apply(t, func(key []byte) error { return t.put(looseBucket, key, nil) })
			for _, r := range m.edit.added {
				err = errors.Join(err, t.delete(looseBucket, numberKey(r.id)))
			}
			if err = cmp.Or(err, t.saveSeries(m.edit.series, states[i])); err != nil {
				return err
			}
		}
		return nil
	}, func() {
		for i, m := range staged {
			st.publish(m.edit.series, states[i])
			for _, sp := range m.edit.spans {
				st.health.Readings += int64(sp.rows)
			}
		}
		st.health.Values += st.report.Added
	})
}

// checkOvertaken looks at what Append has stored since the attempt began, which
// is all that the journal holds.
func (st *importAttempt) checkOvertaken(m stagedMeter) error {
	sr, added := m.edit.series, m.edit.added
	for _, q := range m.importMeter.quantities {
		if _, differs := sr.schema.otherUnit(q); differs {
			return errOvertaken
		}
	}
	var r reader
	for _, e := range sr.entries {
		at := sort.Search(len(added), func(i int) bool { return added[i].last >= e.time })
		if at == len(added) || added[at].first > e.time {
			continue
		}
		r.journal.Reset(nil)
		err := st.view(func(t *txn) error {
			return cmp.Or(r.load(t, added[at], nil), t.readEntries(&r.journal, []journalEntry{e}))
		})
		if err != nil {
			return err
		}
		rows := r.block.Rows[countBefore(r.block.Rows, e.time):countBefore(r.block.Rows, e.time+1)]
		for _, id := range r.journal.Rows[0].Shape.IDs {
			if _, found := numberIn(rows, id); found {
				return errOvertaken
			}
		}
	}
	return nil
}
