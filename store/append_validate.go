package store

import (
	"slices"

	"meterhost/store/internal/codec"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// layout remembers the ids of a meter's last reading, whose quantities the next
// most likely shares. It holds for one schema.
type layout struct {
	schema     *schema
	quantities []*reading.Quantity
	ids        []uint32
}

func (l *layout) fits(sc *schema, values []reading.Value) bool {
	if l.schema != sc || len(l.quantities) != len(values) {
		return false
	}
	for i, q := range l.quantities {
		other := values[i].Quantity
		same := other == q || other != nil && *other == *q
		if !same {
			return false
		}
	}
	return true
}

// checkReading refuses a time that RFC 3339 cannot spell, and a serial number
// that cannot be one.
func checkReading(r *reading.Reading) error {
	const year1, year10000 = -62135596800, 253402300800 // their starts, in Unix seconds
	if seconds := r.Time.Unix(); seconds <= year1 || seconds >= year10000 {
		return problem.Invalidf("the time is missing or beyond the year 9999")
	}
	if len(r.Serial) > reading.MaxName {
		return problem.Invalidf("the serial number is longer than %d bytes", reading.MaxName)
	}
	return nil
}

// addReading adds what is valid and new in a reading to the batch.
func (b *batch) addReading(r *reading.Reading, refused *refusals) {
	if len(r.Values) == 0 {
		return
	}
	if err := b.addValid(r, refused); err != nil {
		refused.add(problem.CodeOf(err), "a reading of %.60q: %v", r.Meter, err)
	}
}

// addValid returns an error if the whole reading is refused, and notes single values in refused.
func (b *batch) addValid(r *reading.Reading, refused *refusals) error {
	if err := checkReading(r); err != nil {
		return err
	}
	p, err := b.pendingFor(meterKey{r.Site, r.Meter})
	if err != nil {
		return err
	}
	values := r.Values
	if !p.series.layout.fits(p.schema, values) {
		values, err = b.learnLayout(p, values, refused)
		if err != nil {
			return err
		}
	}
	ids := p.series.layout.ids
	time := r.Time.UnixMilli()
	if time <= p.newest {
		ids, values, err = b.withoutKnown(p, time, ids, values, refused)
		if err != nil {
			return err
		}
	}
	if len(values) > 0 {
		p.schema = p.series.layout.schema
		b.addRow(p, time, r.Serial, ids, values)
	}
	return nil
}

func (b *batch) pendingFor(key meterKey) (*pendingSeries, error) {
	if p := b.byMeter[key]; p != nil {
		return p, nil
	}
	sr := b.series[key]
	if sr == nil {
		if err := key.check(); err != nil {
			return nil, err
		}
		sr = b.seriesFor(key)
	}
	p := &pendingSeries{series: sr, state: sr.state}
	b.byMeter[key] = p
	b.meters = append(b.meters, p)
	return p, nil
}

// learnLayout sets the series' layout to that of the values whose units agree
// with the stored ones, and returns those values.
func (b *batch) learnLayout(p *pendingSeries, values []reading.Value, refused *refusals) ([]reading.Value, error) {
	kept := make([]reading.Value, 0, len(values))
	quantities := make([]*reading.Quantity, 0, len(values))
	seen := make(map[string]bool, len(values))
	for _, v := range values {
		q := v.Quantity
		if q == nil {
			return nil, problem.Invalidf("a value has no quantity")
		}
		if seen[q.Name] {
			return nil, problem.Invalidf("it has %.60q twice", q.Name)
		}
		seen[q.Name] = true
		if unit, differs := p.schema.otherUnit(q); differs {
			refused.add(problem.Conflict, "%s", unitConflict(p.series.meterKey, q, unit))
			continue
		}
		kept = append(kept, v)
		quantities = append(quantities, q)
	}
	sc, ids, err := b.extend(p.schema, quantities)
	if err != nil {
		return nil, err
	}
	p.series.layout = layout{schema: sc, quantities: quantities, ids: ids}
	return kept, nil
}

func unitConflict(key meterKey, q *reading.Quantity, stored string) error {
	return problem.New(problem.Conflict, "%s has %s in %q, not in %q", key, q.Name, stored, q.Unit)
}

// withoutKnown leaves out the values that the meter has at that time already, in the
// store or in this batch. It refuses those that differ from the known ones.
func (b *batch) withoutKnown(
	p *pendingSeries, time int64, ids []uint32, values []reading.Value, refused *refusals,
) (newIDs []uint32, newValues []reading.Value, err error) {
	stored, err := b.storedAt(p.series, time)
	if err != nil {
		return nil, nil, err
	}
	inBatch := b.rowsAt(seriesTime{p, time})
	for i, v := range values {
		known, found := numberIn(stored, ids[i])
		for _, at := range inBatch {
			if place := slices.Index(b.rows[at].ids, ids[i]); place >= 0 {
				known, found = b.rows[at].values[place].Number, true
			}
		}
		if !found {
			newIDs = append(newIDs, ids[i])
			newValues = append(newValues, v)
		} else if known != v.Number {
			refused.add(problem.Conflict, "%s at %s: %s is stored as %s, not %s",
				p.series, timeText(time), v.Quantity.Name, known, v.Number)
		}
	}
	return newIDs, newValues, nil
}

// rowsAt returns the indexes of the batch's rows of one series and time.
func (b *batch) rowsAt(wanted seriesTime) []int {
	if b.byTime == nil {
		b.byTime = map[seriesTime][]int{}
		for i, row := range b.rows {
			at := seriesTime{row.pending, row.entry.time}
			b.byTime[at] = append(b.byTime[at], i)
		}
	}
	return b.byTime[wanted]
}

// storedAt returns the committed rows of one series and time.
func (b *batch) storedAt(sr *series, time int64) ([]codec.Row, error) {
	if time > sr.newest {
		return nil, nil
	}
	rows, _, err := b.read(&b.stored, sr, nil, time, time+1, codec.MaxValues)
	return rows, err
}
