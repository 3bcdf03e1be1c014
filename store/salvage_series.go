package store

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"meterhost/store/internal/codec"
	"meterhost/store/reading"
)

// seriesCopy is the salvage of one series.
type seriesCopy struct {
	*salvager
	blockWriter *blockWriter
	found       *scannedSeries
	series      *series
	shapes      map[*codec.Shape]*codec.Shape
	// spans has a span for each run of spanRows sequence numbers.
	spans map[uint64]span
}

func (sa *salvager) copySeries(ctx context.Context, found *scannedSeries) error {
	name := meterKey{"salvaged", fmt.Sprintf("meter-%d", found.id)}
	if found.series != nil {
		name = found.series.meterKey
	} else if len(found.journal) > 0 {
		sa.note("readings of a meter whose name is lost are under %s", name)
	}
	c := &seriesCopy{salvager: sa, blockWriter: &blockWriter{Store: sa.target}, found: found, series: emptySeries(name, found.id), spans: map[uint64]span{}}
	// Of two values for one moment the first stays, so the least certain come last.
	if err := c.copyBlocks(ctx, sa.listed[found]); err != nil {
		return err
	}
	for entries := range slices.Chunk(found.journal, blockRows) {
		if err := c.copyRows(sa.journalRows(entries)); err != nil {
			return err
		}
	}
	if err := c.copyBlocks(ctx, sa.unlisted[found]); err != nil {
		return err
	}
	if len(c.spans) == 0 {
		return nil
	}
	last := &edit{series: c.series}
	for _, run := range slices.Sorted(maps.Keys(c.spans)) {
		last.spans = appendSpan(last.spans, c.spans[run])
	}
	return c.blockWriter.commit([]*edit{last}, nil)
}

func (c *seriesCopy) copyBlocks(ctx context.Context, keys []string) error {
	var d codec.Decoder
	for _, key := range keys {
		if d.Reset(nil); d.Block(c.payload(blockBucket, key)) == nil {
			if err := cmp.Or(cancelled(ctx), c.copyRows(d.Rows)); err != nil {
				return err
			}
		}
	}
	return nil
}

// copyRows adds the sorted rows that have not come from another copy already.
func (c *seriesCopy) copyRows(rows []codec.Row) error {
	c.shapes = map[*codec.Shape]*codec.Shape{}
	c.blockWriter.begin(c.series)
	var sameTime []codec.Row
	for i, row := range rows {
		stored, err := c.blockWriter.seek(row.Time)
		if err != nil {
			return err
		}
		if i == 0 || row.Time != rows[i-1].Time {
			sameTime = slices.Clone(stored)
		}
		if row.Shape, err = c.translate(row.Shape); err != nil {
			return err
		}
		if len(row.Numbers) == 0 || slices.ContainsFunc(row.Shape.IDs, func(id uint32) bool { _, ok := numberIn(sameTime, id); return ok }) {
			continue
		}
		c.blockWriter.add(row)
		sameTime = append(sameTime, row)
		one := span{row.Seq, row.Time, row.Time, 1}
		if other, ok := c.spans[row.Seq/spanRows]; ok {
			one = other.join(one)
			one.lastSeq = max(other.lastSeq, row.Seq)
		}
		c.spans[row.Seq/spanRows] = one
		c.result.Readings++
		c.result.Values += int64(len(row.Numbers))
	}
	if c.blockWriter.finish(); len(c.blockWriter.edit.added) == 0 {
		return nil
	}
	return c.blockWriter.commit([]*edit{c.blockWriter.edit}, nil)
}

// translate gives a shape the new store's ids, and adds them to the series.
func (c *seriesCopy) translate(shape *codec.Shape) (_ *codec.Shape, err error) {
	if known := c.shapes[shape]; known != nil {
		return known, nil
	}
	quantities := make([]*reading.Quantity, len(shape.IDs))
	for i, id := range shape.IDs {
		quantities[i] = c.quantity(id)
		if _, differs := c.series.schema.otherUnit(quantities[i]); differs {
			quantities[i].Name = fmt.Sprintf("unknown_%d", id)
		}
	}
	translated := &codec.Shape{Serial: shape.Serial}
	sc, ids, err := c.target.extend(c.series.schema, quantities)
	if err == nil {
		c.series.schema, translated.IDs, c.shapes[shape] = sc, ids, translated
	}
	return translated, err
}

func (c *seriesCopy) quantity(id uint32) *reading.Quantity {
	key, ok := c.quantities[id]
	if !ok {
		key = quantityKey{Name: fmt.Sprintf("unknown_%d", id)}
		c.quantities[id] = key
		c.note("values of a quantity whose name is lost are under %s", key.Name)
	}
	// Where the kind is lost, a counter is the one that retention spares.
	q := &reading.Quantity{Name: key.Name, Unit: key.Unit, Kind: reading.Counter}
	if known, ok := reading.Lookup(q.Name); ok && len(c.found.fields) == 0 {
		q.Kind = known.Kind
	} else if slices.Contains(c.found.fields, field{id, false}) {
		q.Kind = reading.Gauge
	}
	return q
}
