package store

import (
	"context"
	"slices"
	"strings"

	"meterhost/store/internal/codec"
	"meterhost/store/reading"
)

// thinner rewrites the old blocks of a site without the values that retention
// lets go. Doing so twice changes nothing, so it can be interrupted.
type thinner struct {
	*blockWriter
	// Gauges are thinned before thinBefore, and dropped before dropBefore.
	thinBefore, dropBefore int64
	// slot is the length of the intervals that keep one value each.
	slot int64
	// keptIn has the start of the last slot in which each quantity of the series was kept.
	keptIn map[uint32]int64
	// finished has the last edits of some series, not yet committed.
	finished []*edit
}

// alwaysKept tells whether a bill may need every value of a quantity.
func alwaysKept(q *reading.Quantity) bool {
	return q.Kind == reading.Counter || q.Name == "tariff" || strings.Contains(q.Name, "_demand")
}

func peakIsKept(q *reading.Quantity) bool {
	return slices.Contains([]string{"power", "power_import", "power_export", "apparent_power"}, q.Name)
}

// thinSeries does the two stretches that have become old enough since the last time:
// one to drop, and one to thin.
func (th *thinner) thinSeries(ctx context.Context, sr *series) error {
	st := th.current(sr)
	thinFrom := max(st.thinned, th.dropBefore)
	if st.dropped >= th.dropBefore && thinFrom >= th.thinBefore {
		return nil
	}
	th.keptIn = map[uint32]int64{}
	th.begin(sr)
	if err := th.thinStretch(ctx, sr, st.dropped, th.dropBefore); err != nil {
		return err
	}
	if err := th.thinStretch(ctx, sr, thinFrom, th.thinBefore); err != nil {
		return err
	}
	th.finished = append(th.finished, th.edit)
	if len(th.blocks) > 0 || len(th.finished) == editsPerCommit {
		return th.flush()
	}
	return nil
}

func (th *thinner) thinStretch(ctx context.Context, sr *series, from, to int64) error {
	for from < to {
		if err := cancelled(ctx); err != nil {
			return err
		}
		if len(th.edit.removed) > 0 { // this step must see the index as the last one left it
			if err := th.commit([]*edit{th.edit}, nil); err != nil {
				return err
			}
			th.begin(sr)
		}
		next, err := th.step(sr, from, to)
		if err != nil {
			return err
		}
		from = next
	}
	return nil
}

// flush commits the finished series, and records how far retention has come in them.
func (th *thinner) flush() error {
	edits := th.finished
	th.finished = nil
	if len(edits) == 0 {
		return nil
	}
	return th.commit(edits, func(st *state) {
		st.thinned = max(st.thinned, th.thinBefore)
		st.dropped = max(st.dropped, th.dropBefore)
	})
}

// step thins some blocks that reach into [from, to), and returns where to go on.
func (th *thinner) step(sr *series, from, to int64) (next int64, err error) {
	const stepSize = 128 << 10
	var refs []blockRef
	th.decoder.Reset(nil)
	next = to
	err = th.view(func(t *txn) error {
		size := 0
		return t.eachRef(sr.id, from, to, func(r blockRef) (bool, error) {
			if size >= stepSize || len(th.decoder.Rows) >= blocksPerStep*blockRows {
				next = r.first
				return false, nil
			}
			refs = append(refs, r)
			size += r.size
			return true, t.readBlock(&th.decoder, r)
		})
	})
	if err != nil {
		return 0, err
	}
	rows := th.decoder.Rows
	changed, err := th.thinRows(rowsIn(rows, from, to), &quantityLookup{schema: th.current(sr).schema})
	if err != nil || !changed {
		return next, th.explain(err)
	}
	for _, row := range rows {
		if len(row.Numbers) > 0 {
			th.add(row)
		}
	}
	th.finish()
	th.edit.removed = refs
	return next, nil
}

// slotOf returns the start of a time's slot. Where gauges are dropped, that is its day.
func (th *thinner) slotOf(time int64) int64 {
	start := startOfDay(time)
	if time < th.dropBefore {
		return start
	}
	return time - (time-start)%th.slot
}

type slotKey struct {
	slot int64
	id   uint32
}

// findPeaks returns the highest value in each slot, of the quantities whose peak is kept.
func (th *thinner) findPeaks(rows []codec.Row, lookup *quantityLookup) (map[slotKey]reading.Decimal, error) {
	peaks := map[slotKey]reading.Decimal{}
	for _, row := range rows {
		quantities, err := lookup.of(row.Shape)
		if err != nil {
			return nil, err
		}
		for i, q := range quantities {
			if !peakIsKept(q) {
				continue
			}
			key := slotKey{th.slotOf(row.Time), row.Shape.IDs[i]}
			if peak, ok := peaks[key]; !ok || row.Numbers[i].Cmp(peak) > 0 {
				peaks[key] = row.Numbers[i]
			}
		}
	}
	return peaks, nil
}

// thinRows takes values out of the rows, and tells whether there were any.
func (th *thinner) thinRows(rows []codec.Row, lookup *quantityLookup) (changed bool, err error) {
	peaks, err := th.findPeaks(rows, lookup)
	if err != nil {
		return false, err
	}
	shape := &codec.Shape{} // of the last row that was changed
	var ids []uint32
	for at, row := range rows {
		quantities, _ := lookup.of(row.Shape) // findPeaks has checked it
		slot := th.slotOf(row.Time)
		numbers := row.Numbers[:0]
		ids = ids[:0]
		for i, id := range row.Shape.IDs {
			lastSlot, wasKept := th.keptIn[id]
			isFirst := row.Time >= th.dropBefore && (!wasKept || lastSlot != slot)
			peak, hasPeak := peaks[slotKey{slot, id}]
			isPeak := hasPeak && peak == row.Numbers[i]
			if isPeak {
				delete(peaks, slotKey{slot, id}) // of equal peaks only the first is kept
			}
			if isFirst || isPeak || alwaysKept(quantities[i]) {
				ids = append(ids, id)
				numbers = append(numbers, row.Numbers[i])
				th.keptIn[id] = slot
			}
		}
		if len(ids) == len(row.Numbers) {
			continue
		}
		if shape.Serial != row.Shape.Serial || !slices.Equal(shape.IDs, ids) {
			shape = &codec.Shape{Serial: row.Shape.Serial, IDs: slices.Clone(ids)}
		}
		rows[at].Shape = shape
		rows[at].Numbers = numbers
		changed = true
	}
	return changed, nil
}
