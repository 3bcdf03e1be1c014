package store

import (
	"slices"
	"sort"

	"meterhost/store/problem"
)

// errOvertaken says that Append has stored something which an import would have
// had to compare its values with.
var errOvertaken = problem.New(problem.Conflict, "the import was overtaken")

// commitIndex lists the import's blocks in the index, in one commit.
func (a *importAttempt) commitIndex() error {
	a.writeMu.Lock()
	defer a.writeMu.Unlock()
	changed := slices.DeleteFunc(a.begun, func(m meterEdit) bool { return len(m.edit.spans) == 0 })
	states := make([]state, len(changed))
	for i, m := range changed {
		m.edit.series = a.seriesFor(m.meter.meterKey) // Append may have made it meanwhile
		if err := a.checkOvertaken(m); err != nil {
			return err
		}
		states[i] = m.edit.advance(m.edit.series.state)
		sc, _, err := a.extend(states[i].schema, m.meter.quantities)
		if err != nil {
			return err
		}
		states[i].schema = sc
	}
	save := func(t *txn) error {
		for i, m := range changed {
			if err := m.edit.applyImported(t); err != nil {
				return err
			}
			if err := t.saveSeries(m.edit.series, states[i]); err != nil {
				return err
			}
		}
		return nil
	}
	publish := func() {
		for i, m := range changed {
			a.publish(m.edit.series, states[i])
			for _, sp := range m.edit.spans {
				a.health.Readings += int64(sp.rows)
			}
		}
		a.health.Values += a.report.Added
	}
	return a.commitBlocks(save, publish)
}

// applyImported changes the index, and moves the marks from the new blocks to those
// that they replace. Deleting those here would make the commit long.
func (e *edit) applyImported(t *txn) error {
	markLoose := func(key []byte) error { return t.put(looseBucket, key, nil) }
	if err := e.apply(t, markLoose); err != nil {
		return err
	}
	for _, r := range e.added {
		if err := t.delete(looseBucket, numberKey(r.id)); err != nil {
			return err
		}
	}
	return nil
}

// checkOvertaken looks at what Append has stored since the attempt began, which
// is all that the journal holds.
func (a *importAttempt) checkOvertaken(m meterEdit) error {
	sr := m.edit.series
	for _, q := range m.meter.quantities {
		if _, differs := sr.schema.otherUnit(q); differs {
			return errOvertaken
		}
	}
	added := m.edit.added
	var r reader
	for _, e := range sr.entries {
		at := sort.Search(len(added), func(i int) bool { return added[i].last >= e.time })
		if at == len(added) || added[at].first > e.time {
			continue
		}
		if err := a.checkEntry(&r, e, added[at]); err != nil {
			return err
		}
	}
	return nil
}

// checkEntry fails if a row of the journal and a new block both have a value for one
// time and quantity.
func (a *importAttempt) checkEntry(r *reader, e journalEntry, block blockRef) error {
	err := a.view(func(t *txn) error {
		if err := r.load(t, block, nil); err != nil {
			return err
		}
		r.journal.Reset(nil)
		return t.readEntries(&r.journal, []journalEntry{e})
	})
	if err != nil {
		return err
	}
	if hasAny(rowsIn(r.block.Rows, e.time, e.time+1), r.journal.Rows[0].Shape.IDs) {
		return errOvertaken
	}
	return nil
}
