package store

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sort"

	"meterhost/store/internal/codec"
	"meterhost/store/reading"
)

// check tests what must hold between the records, and counts them.
func (scan *fileScan) check(ctx context.Context) error {
	checkJSON[reading.Site](scan, siteBucket)
	checkJSON[reading.Meter](scan, meterBucket)
	checkJSON[storedCorrection](scan, correctionBucket)
	scan.report.Documents = len(scan.records[documentBucket])
	scan.report.Corrections = len(scan.records[correctionBucket])
	for id := range uint32(len(scan.quantities)) {
		if _, ok := scan.quantities[id]; !ok {
			scan.problem(fmt.Errorf("quantity %d is missing", id))
		}
	}
	listed := map[uint64]bool{}
	for _, found := range scan.sortedSeries() {
		for _, r := range found.refs {
			listed[r.id] = true
		}
		if found.series == nil {
			scan.problem(fmt.Errorf("meter %d has readings, but its name is lost", found.id))
			continue
		}
		scan.report.Meters++
		c := &seriesCheck{fileScan: scan, found: found}
		if err := c.run(ctx); err != nil {
			return err
		}
	}
	if !scan.stale {
		scan.checkBlocksAreOwned(listed)
	}
	return nil
}

// checkBlocksAreOwned reports each block that is both listed and loose, or neither.
func (scan *fileScan) checkBlocksAreOwned(listed map[uint64]bool) {
	var strays []uint64
	for key := range scan.records[blockBucket] {
		id := binary.BigEndian.Uint64([]byte(key))
		if _, loose := scan.records[looseBucket][key]; loose == listed[id] {
			strays = append(strays, id)
		}
	}
	slices.Sort(strays)
	for _, id := range strays {
		scan.problem(fmt.Errorf("block %d must be either in the index or marked as loose", id))
	}
}

func checkJSON[T any](scan *fileScan, b bucket) {
	scan.each(b, func(_, payload []byte) error { return decodeJSON(b, payload, new(T)) })
}

// seriesCheck checks one series whose name is known.
type seriesCheck struct {
	*fileScan
	found *scannedSeries
	// shape is the last one that passed.
	shape *codec.Shape
}

func (c *seriesCheck) run(ctx context.Context) error {
	sr := c.found.series
	c.checkSeriesRecord()
	journal := c.checkJournal()
	var d codec.Decoder
	last := int64(never)
	for _, r := range c.found.refs {
		if err := cancelled(ctx); err != nil {
			return err
		}
		if r.first <= last && c.stale {
			continue // an old version of the index
		}
		d.Reset(nil)
		if err := c.checkBlock(&d, r, last); err != nil {
			c.problem(fmt.Errorf("%s: %d readings from %s to %s: %w",
				sr, r.rows, timeText(r.first), timeText(r.last), err))
			continue
		}
		// The journal's rows are checked with those of the block, as they may share a time.
		n := countBefore(journal, r.last+1)
		d.Rows = append(d.Rows, journal[:n]...)
		slices.SortFunc(d.Rows, codec.Compare)
		c.checkRows(d.Rows)
		journal = journal[n:]
		last = r.last
		c.report.Blocks++
	}
	c.checkRows(journal)
	return nil
}

// checkSeriesRecord compares the series' own record with the quantities and the spans.
func (c *seriesCheck) checkSeriesRecord() {
	sr := c.found.series
	for _, f := range c.found.fields {
		if _, ok := c.quantities[f.id]; !ok {
			c.problem(fmt.Errorf("%s: the name of quantity %d is lost", sr, f.id))
		}
	}
	var spansEnd uint64
	if n := len(c.found.spans); n > 0 {
		spansEnd = c.found.spans[n-1].lastSeq
	}
	if spansEnd != sr.compacted {
		c.problem(fmt.Errorf("%s: the order of its readings is incomplete", sr))
	}
}

// checkJournal returns the sorted rows that are not in blocks yet.
func (c *seriesCheck) checkJournal() []codec.Row {
	sr := c.found.series
	entries := c.found.journal[countUpTo(c.found.journal, sr.compacted):]
	for i := 1; i < len(entries); i++ {
		if entries[i].seq == entries[i-1].seq {
			c.problem(fmt.Errorf("%s: two readings have the number %d", sr, entries[i].seq))
		}
	}
	return c.journalRows(entries)
}

// checkBlock decodes a block that must begin after a time.
func (c *seriesCheck) checkBlock(d *codec.Decoder, r blockRef, after int64) error {
	block := c.payload(blockBucket, string(numberKey(r.id)))
	if block == nil {
		return errors.New("their block is lost")
	}
	if err := d.Block(block); err != nil {
		return err
	}
	sr := c.found.series
	site, meter := codec.Owner(block)
	switch {
	case len(d.Rows) == 0 || refOf(r.id, d.Rows, len(block)) != r || sr.meterKey != (meterKey{site, meter}):
		return errors.New("their block is not the one that the index describes")
	case r.first <= after || !slices.IsSortedFunc(d.Rows, codec.Compare):
		return errors.New("they are out of order")
	case r.last > sr.newest || r.maxSeq > sr.compacted:
		return errors.New("they are newer than their meter's record says")
	}
	spans := c.found.spans
	for _, row := range d.Rows {
		at := sort.Search(len(spans), func(i int) bool { return spans[i].lastSeq >= row.Seq })
		if at == len(spans) || row.Time < spans[at].first || row.Time > spans[at].last {
			return errors.New("a feed would miss some of them")
		}
	}
	return nil
}

// checkRows checks and counts sorted rows.
func (c *seriesCheck) checkRows(rows []codec.Row) {
	first := 0 // of the rows with the current time
	for i, row := range rows {
		if row.Time != rows[first].Time {
			first = i
		}
		if err := c.checkRow(row, rows[first:i]); err != nil {
			c.problem(fmt.Errorf("%s: the reading at %s %w", c.found.series, timeText(row.Time), err))
			continue
		}
		c.report.Readings++
		c.report.Values += int64(len(row.Numbers))
	}
}

func (c *seriesCheck) checkRow(row codec.Row, sameTime []codec.Row) error {
	if len(row.Numbers) == 0 {
		return errors.New("has no values")
	}
	if row.Shape == c.shape && len(sameTime) == 0 {
		return nil
	}
	for i, id := range row.Shape.IDs {
		if !slices.ContainsFunc(c.found.fields, func(f field) bool { return f.id == id }) {
			return fmt.Errorf("has quantity %d, which its meter does not list", id)
		}
		if _, twice := numberIn(sameTime, id); twice || slices.Contains(row.Shape.IDs[:i], id) {
			return fmt.Errorf("has %s twice", c.quantities[id].Name)
		}
	}
	c.shape = row.Shape
	return nil
}
