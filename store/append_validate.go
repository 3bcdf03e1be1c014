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
		if other := values[i].Quantity; other != q && (other == nil || *other != *q) {
			return false
		}
	}
	return true
}

// checkReading refuses a time that RFC 3339 cannot spell, and a serial number
// that cannot be one.
func checkReading(r *reading.Reading) error {
	const year1, year10000 = -62135596800, 253402300800
	if seconds := r.Time.Unix(); seconds <= year1 || seconds >= year10000 {
		return problem.Invalidf("the time is missing or beyond the year 9999")
	}
	if len(r.Serial) > reading.MaxName {
		return problem.Invalidf("the serial number is longer than %d bytes", reading.MaxName)
	}
	return nil
}

// admit adds what is valid and new in a reading to the batch.
func (b *batch) addReading(r *reading.Reading, refused *refusals) {
	if len(r.Values) == 0 {
		return
	}
	if err := b.addValid(r, refused); err != nil {
		refused.add(problem.CodeOf(err), "a reading of %.60q: %v", r.Meter, err)
	}
}

func (b *batch) addValid(r *reading.Reading, refused *refusals) error {
	if err := checkReading(r); err != nil {
		return err
	}
	d, err := b.pendingFor(meterKey{r.Site, r.Meter})
	if err != nil {
		return err
	}
	values, l := r.Values, &d.series.layout
	if !l.fits(d.schema, values) {
		if values, err = b.learnLayout(d, values, refused); err != nil {
			return err
		}
	}
	ids, time := l.ids, r.Time.UnixMilli()
	if time <= d.newest {
		if ids, values, err = b.withoutKnown(d, time, ids, values, refused); err != nil {
			return err
		}
	}
	if len(values) > 0 {
		d.schema = l.schema
		b.add(d, time, r.Serial, ids, values)
	}
	return nil
}

func (b *batch) pendingFor(key meterKey) (*pending, error) {
	if d := b.byMeter[key]; d != nil {
		return d, nil
	}
	sr := b.series[key]
	if sr == nil {
		if err := key.check(); err != nil {
			return nil, err
		}
		sr = b.seriesFor(key)
	}
	d := &pending{series: sr, state: sr.state}
	b.byMeter[key], b.touched = d, append(b.touched, d)
	return d, nil
}

// learnLayout sets the series' layout to that of the values whose units agree
// with the stored ones, and returns those values.
func (b *batch) learnLayout(d *pending, values []reading.Value, refused *refusals) ([]reading.Value, error) {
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
		if unit, differs := d.schema.otherUnit(q); differs {
			refused.add(problem.Conflict, "%s", unitConflict(d.series.meterKey, q, unit))
			continue
		}
		kept, quantities = append(kept, v), append(quantities, q)
	}
	sc, ids, err := b.extend(d.schema, quantities)
	if err == nil {
		d.series.layout = layout{sc, quantities, ids}
	}
	return kept, err
}

func unitConflict(key meterKey, q *reading.Quantity, stored string) error {
	return problem.New(problem.Conflict, "%s has %s in %q, not in %q", key, q.Name, stored, q.Unit)
}

// withoutKnown leaves out the values that the meter has at that time already.
func (b *batch) withoutKnown(d *pending, time int64, ids []uint32, values []reading.Value, refused *refusals) ([]uint32, []reading.Value, error) {
	stored, err := b.storedAt(d, time)
	if err != nil {
		return nil, nil, err
	}
	if b.byTime == nil {
		b.byTime = map[moment][]int{}
		for i, row := range b.rows {
			at := moment{row.pending, row.journalEntry.time}
			b.byTime[at] = append(b.byTime[at], i)
		}
	}
	var newIDs []uint32
	var newValues []reading.Value
	for i, v := range values {
		known, found := numberIn(stored, ids[i])
		for _, at := range b.byTime[moment{d, time}] {
			if place := slices.Index(b.rows[at].ids, ids[i]); place >= 0 {
				known, found = b.rows[at].values[place].Number, true
			}
		}
		if !found {
			newIDs, newValues = append(newIDs, ids[i]), append(newValues, v)
		} else if known != v.Number {
			refused.add(problem.Conflict, "%s at %s: %s is stored as %s, not %s", d.series, timeText(time), v.Quantity.Name, known, v.Number)
		}
	}
	return newIDs, newValues, nil
}

func (b *batch) storedAt(d *pending, time int64) ([]codec.Row, error) {
	if time > d.series.newest {
		return nil, nil
	}
	rows, _, err := b.read(&b.stored, d.series, nil, time, time+1, codec.MaxValues)
	return rows, err
}

func numberIn(rows []codec.Row, id uint32) (reading.Decimal, bool) {
	for _, row := range rows {
		if place := slices.Index(row.Shape.IDs, id); place >= 0 {
			return row.Numbers[place], true
		}
	}
	return reading.Decimal{}, false
}
