package store

import (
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
	writer *blockWriter
	found  *scannedSeries
	// series is the one in the new store.
	series *series
	// shapes has the new store's shape for each one of the rows that are being copied.
	shapes map[*codec.Shape]*codec.Shape
	// spans has a span for each run of spanRows sequence numbers, since the rows come by
	// time and not in the order of storing.
	spans map[uint64]span
}

func (sa *salvager) copySeries(ctx context.Context, found *scannedSeries) error {
	name := meterKey{"salvaged", fmt.Sprintf("meter-%d", found.id)}
	if found.series != nil {
		name = found.series.meterKey
	} else if len(found.journal) > 0 {
		sa.note("readings of a meter whose name is lost are under %s", name)
	}
	c := &seriesCopy{
		salvager: sa,
		writer:   &blockWriter{Store: sa.target},
		found:    found,
		series:   emptySeries(name, found.id),
		spans:    map[uint64]span{},
	}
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
	return c.commitSpans()
}

func (c *seriesCopy) commitSpans() error {
	if len(c.spans) == 0 {
		return nil
	}
	e := &edit{series: c.series}
	for _, run := range slices.Sorted(maps.Keys(c.spans)) {
		e.spans = appendSpan(e.spans, c.spans[run])
	}
	return c.writer.commit([]*edit{e}, nil)
}

func (c *seriesCopy) copyBlocks(ctx context.Context, keys []string) error {
	var d codec.Decoder
	for _, key := range keys {
		d.Reset(nil)
		if err := d.Block(c.payload(blockBucket, key)); err != nil {
			continue // it is not sound, and is left behind
		}
		if err := cancelled(ctx); err != nil {
			return err
		}
		if err := c.copyRows(d.Rows); err != nil {
			return err
		}
	}
	return nil
}

// copyRows adds the sorted rows that have not come from another copy already.
func (c *seriesCopy) copyRows(rows []codec.Row) error {
	c.shapes = map[*codec.Shape]*codec.Shape{}
	c.writer.begin(c.series)
	var sameTime []codec.Row
	for i, row := range rows {
		stored, err := c.writer.seek(row.Time)
		if err != nil {
			return err
		}
		if i == 0 || row.Time != rows[i-1].Time {
			sameTime = slices.Clone(stored)
		}
		row.Shape, err = c.translate(row.Shape)
		if err != nil {
			return err
		}
		if len(row.Numbers) == 0 || hasAny(sameTime, row.Shape.IDs) {
			continue
		}
		c.addRow(row)
		sameTime = append(sameTime, row)
	}
	c.writer.finish()
	if len(c.writer.edit.added) == 0 {
		return nil
	}
	return c.writer.commit([]*edit{c.writer.edit}, nil)
}

func (c *seriesCopy) addRow(row codec.Row) {
	c.writer.add(row)
	run := row.Seq / spanRows
	sp := spanOf(row)
	if other, ok := c.spans[run]; ok {
		sp = other.join(sp)
	}
	c.spans[run] = sp
	c.result.Readings++
	c.result.Values += int64(len(row.Numbers))
}

// translate gives a shape the new store's ids, and adds them to the series.
func (c *seriesCopy) translate(shape *codec.Shape) (*codec.Shape, error) {
	if known := c.shapes[shape]; known != nil {
		return known, nil
	}
	quantities := make([]*reading.Quantity, len(shape.IDs))
	for i, id := range shape.IDs {
		quantities[i] = c.quantity(id)
		if _, differs := c.series.schema.otherUnit(quantities[i]); differs {
			quantities[i].Name = unknownQuantity(id)
		}
	}
	sc, ids, err := c.target.extend(c.series.schema, quantities)
	if err != nil {
		return nil, err
	}
	c.series.schema = sc
	translated := &codec.Shape{Serial: shape.Serial, IDs: ids}
	c.shapes[shape] = translated
	return translated, nil
}

func unknownQuantity(id uint32) string { return fmt.Sprintf("unknown_%d", id) }

func (c *seriesCopy) quantity(id uint32) *reading.Quantity {
	key, ok := c.quantities[id]
	if !ok {
		key = quantityKey{Name: unknownQuantity(id)}
		c.quantities[id] = key
		c.note("values of a quantity whose name is lost are under %s", key.Name)
	}
	// Where the kind is lost, a counter is the one that retention spares.
	q := &reading.Quantity{Name: key.Name, Unit: key.Unit, Kind: reading.Counter}
	if known, ok := reading.Lookup(q.Name); ok && len(c.found.fields) == 0 {
		q.Kind = known.Kind
	} else if slices.Contains(c.found.fields, field{id: id, counter: false}) {
		q.Kind = reading.Gauge
	}
	return q
}
