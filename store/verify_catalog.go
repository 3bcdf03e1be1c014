package store

import (
	"encoding/binary"
	"fmt"
	"maps"
	"slices"

	"meterhost/store/internal/codec"
)

// scannedSeries is what the file holds of one series.
type scannedSeries struct {
	id uint32
	// series is nil if its record is lost.
	series *series
	fields []field
	refs   []blockRef
	spans  []span
	// journal has the rows that may not be in blocks yet.
	journal []journalEntry
}

// readCatalog sorts the small records by series.
func (scan *fileScan) readCatalog() {
	scan.quantities = map[uint32]quantityKey{}
	scan.series = map[uint32]*scannedSeries{}
	scan.named = map[meterKey]*scannedSeries{}
	scan.each(quantityBucket, scan.addQuantity)
	scan.each(seriesBucket, scan.addSeries)
	scan.each(indexBucket, scan.addRef)
	scan.each(spanBucket, scan.addSpan)
	scan.each(journalBucket, scan.addJournalRows)
}

func (scan *fileScan) addQuantity(key, payload []byte) error {
	var q quantityKey
	if err := decodeJSON(quantityBucket, payload, &q); err != nil {
		return err
	}
	scan.quantities[binary.BigEndian.Uint32(key)] = q
	return nil
}

func (scan *fileScan) addSeries(key, payload []byte) error {
	sr, fields, err := readSeries(key, payload)
	if err != nil {
		return err
	}
	if scan.named[sr.meterKey] != nil {
		return fmt.Errorf("%s is listed twice", sr)
	}
	found := scan.seriesByID(sr.id)
	found.series = sr
	found.fields = fields
	scan.named[sr.meterKey] = found
	return nil
}

func (scan *fileScan) addRef(key, payload []byte) error {
	id, r, err := readRef(key, payload)
	if err != nil {
		return err
	}
	found := scan.seriesByID(id)
	found.refs = append(found.refs, r)
	return nil
}

func (scan *fileScan) addSpan(key, payload []byte) error {
	id, sp, err := readSpan(key, payload)
	if err != nil {
		return err
	}
	found := scan.seriesByID(id)
	found.spans = append(found.spans, sp)
	return nil
}

func (scan *fileScan) addJournalRows(key, payload []byte) error {
	return eachJournalRow(key, payload, func(id uint32, e journalEntry) error {
		found := scan.seriesByID(id)
		found.journal = append(found.journal, e)
		return nil
	})
}

func (scan *fileScan) seriesByID(id uint32) *scannedSeries {
	if scan.series[id] == nil {
		scan.series[id] = &scannedSeries{id: id}
	}
	return scan.series[id]
}

func (scan *fileScan) sortedSeries() (list []*scannedSeries) {
	for _, id := range slices.Sorted(maps.Keys(scan.series)) {
		list = append(list, scan.series[id])
	}
	return list
}

// journalRows decodes rows of the journal into the order of codec.Compare.
func (scan *fileScan) journalRows(entries []journalEntry) []codec.Row {
	var d codec.Decoder
	for _, e := range entries {
		payload := scan.payload(journalBucket, string(journalKey(nil, e.seq, e.part)))
		if payload == nil {
			continue
		}
		had := len(d.Rows)
		if err := d.Row(rowAt(payload, e), e.seq); err != nil {
			scan.problem(fmt.Errorf("a reading at %s in the journal: %w", timeText(e.time), err))
			d.Rows = d.Rows[:had]
		}
	}
	slices.SortFunc(d.Rows, codec.Compare)
	return d.Rows
}
