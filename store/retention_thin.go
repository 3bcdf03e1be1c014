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
	thinBefore, dropBefore, slot int64
	// seen has the last slot in which each quantity of the series was kept.
	seen map[uint32]int64
	// finished has the last edits of some series, not yet committed.
	finished []*edit
}

func alwaysKept(q *reading.Quantity) bool {
	return q.Kind == reading.Counter || q.Name == "tariff" || strings.Contains(q.Name, "_demand")
}

func peakIsKept(q *reading.Quantity) bool {
	return slices.Contains([]string{"power", "power_import", "power_export", "apparent_power"}, q.Name)
}

// thinSeries does the two stretches that have come of age since the last time.
func (th *thinner) thinSeries(ctx context.Context, sr *series) error {
	st := th.current(sr)
	thinFrom := max(st.thinned, th.dropBefore)
	if st.dropped >= th.dropBefore && thinFrom >= th.thinBefore {
		return nil
	}
	th.seen = map[uint32]int64{}
	th.begin(sr)
	for _, stretch := range [][2]int64{{st.dropped, th.dropBefore}, {thinFrom, th.thinBefore}} {
		for from, to := stretch[0], stretch[1]; from < to; {
			if err := cancelled(ctx); err != nil {
				return err
			}
			if len(th.edit.removed) > 0 { // the next step must see the index as this one leaves it
				if err := th.commit([]*edit{th.edit}, nil); err != nil {
					return err
				}
				th.begin(sr)
			}
			var err error
			if from, err = th.step(sr, from, to); err != nil {
				return err
			}
		}
	}
	if th.finished = append(th.finished, th.edit); len(th.blocks) > 0 || len(th.finished) == 256 {
		return th.flush()
	}
	return nil
}

func (th *thinner) flush() error {
	edits := th.finished
	if th.finished = nil; len(edits) == 0 {
		return nil
	}
	return th.commit(edits, func(st *state) {
		st.thinned, st.dropped = max(st.thinned, th.thinBefore), max(st.dropped, th.dropBefore)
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
			if size >= stepSize || len(th.decoder.Rows) >= 4*blockRows {
				next = r.first
				return false, nil
			}
			refs, size = append(refs, r), size+r.size
			return true, t.readBlock(&th.decoder, r)
		})
	})
	if err != nil {
		return 0, err
	}
	rows := th.decoder.Rows
	changed, err := th.thinRows(rows[countBefore(rows, from):countBefore(rows, to)], &quantityLookup{schema: th.current(sr).schema})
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

// thinRows takes values out of the rows, and tells whether there were any.
func (th *thinner) thinRows(rows []codec.Row, names *quantityLookup) (changed bool, err error) {
	peaks := map[slotKey]reading.Decimal{}
	for _, row := range rows {
		quantities, err := names.of(row.Shape)
		if err != nil {
			return false, err
		}
		for i, q := range quantities {
			if peakIsKept(q) {
				key := slotKey{th.slotOf(row.Time), row.Shape.IDs[i]}
				if peak, ok := peaks[key]; !ok || row.Numbers[i].Cmp(peak) > 0 {
					peaks[key] = row.Numbers[i]
				}
			}
		}
	}
	last := &codec.Shape{}
	var ids []uint32
	for at, row := range rows {
		quantities, _ := names.of(row.Shape)
		slot, numbers := th.slotOf(row.Time), row.Numbers[:0]
		ids = ids[:0]
		for i, id := range row.Shape.IDs {
			seen, ok := th.seen[id]
			keep := alwaysKept(quantities[i]) || row.Time >= th.dropBefore && (!ok || seen != slot)
			if peak, ok := peaks[slotKey{slot, id}]; ok && peak == row.Numbers[i] {
				keep = true
				delete(peaks, slotKey{slot, id})
			}
			if keep {
				ids, numbers, th.seen[id] = append(ids, id), append(numbers, row.Numbers[i]), slot
			}
		}
		if len(ids) < len(row.Numbers) {
			if last.Serial != row.Shape.Serial || !slices.Equal(last.IDs, ids) {
				last = &codec.Shape{Serial: row.Shape.Serial, IDs: slices.Clone(ids)}
			}
			rows[at].Shape, rows[at].Numbers, changed = last, numbers, true
		}
	}
	return changed, nil
}
