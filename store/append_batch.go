package store

import (
	"encoding/binary"

	"meterhost/store/internal/codec"
	"meterhost/store/reading"
)

// batch turns the readings of one commit into journal records.
type batch struct {
	*Store
	byMeter map[meterKey]*pendingSeries
	// meters has the same series, in the order of their first reading.
	meters []*pendingSeries
	rows   []newRow
	// byTime has indexes into rows. It is made only once a reading is not the newest
	// of its meter, and so has to be compared with others.
	byTime map[seriesTime][]int
	// stored reads the rows that such a reading is compared with.
	stored reader

	// data has the records end to end, each with room for its trailer.
	data    []byte
	records []newRecord
	// row is the buffer in which one row is encoded.
	row []byte
	// values counts the values of all rows.
	values int64
}

// pendingSeries is a series as it will be once the batch is committed.
type pendingSeries struct {
	series *series
	state
	// batchSeq is the sequence number of its last row in the batch, or 0 if it has none.
	batchSeq uint64
}

type newRow struct {
	pending *pendingSeries
	entry   journalEntry
	ids     []uint32
	values  []reading.Value
}

// newRecord is a record of the journal, whose payload is data[start:end] of its batch.
type newRecord struct {
	seq        uint64
	part       uint32
	start, end int
}

type seriesTime struct {
	pending *pendingSeries
	time    int64
}

// commit stores the readings of all requests at once, and notes in each what
// was refused. The caller holds s.writeMu.
func (s *Store) commit(requests []*appendRequest) error {
	const maxKeptBuffer = 1 << 20
	if s.closed {
		return errClosed()
	}
	b := s.newBatch(requests)
	for _, r := range requests {
		for i := range r.readings {
			b.addReading(&r.readings[i], &r.refused)
		}
	}
	if len(b.rows) == 0 {
		return s.explain(s.db.check()) // they are stored already only if the file is still ours
	}
	b.reserveTrailer()
	if cap(b.data) <= maxKeptBuffer {
		s.buffer = b.data
	}
	if err := s.transact(b.save); err != nil {
		return err
	}
	b.finish()
	return nil
}

// newBatch returns an empty batch with room for the requests.
func (s *Store) newBatch(requests []*appendRequest) *batch {
	const maxExpectedMeters = 1024 // many readings may well be of few meters
	readings := 0
	for _, r := range requests {
		readings += len(r.readings)
	}
	return &batch{
		Store:   s,
		byMeter: make(map[meterKey]*pendingSeries, min(readings, maxExpectedMeters)),
		rows:    make([]newRow, 0, readings),
		data:    s.buffer[:0],
	}
}

// addRow encodes a row into the batch's records.
func (b *batch) addRow(p *pendingSeries, time int64, serial string, ids []uint32, values []reading.Value) {
	b.row = codec.AppendRow(b.row[:0], time, serial, ids, values)
	record := b.recordFor(p, len(b.row))
	e := journalEntry{time: time, seq: record.seq, part: record.part, offset: uint32(record.end - record.start)}
	b.data = binary.AppendUvarint(b.data, uint64(p.series.id))
	b.data = codec.AppendBytes(b.data, b.row)
	record.end = len(b.data)

	p.batchSeq = e.seq
	p.newest = max(p.newest, time)
	if b.byTime != nil {
		at := seriesTime{p, time}
		b.byTime[at] = append(b.byTime[at], len(b.rows))
	}
	b.rows = append(b.rows, newRow{pending: p, entry: e, ids: ids, values: values})
	b.values += int64(len(values))
}

// recordFor returns the record that takes a series' next row: the last one or a new one.
func (b *batch) recordFor(p *pendingSeries, rowSize int) *newRecord {
	if len(b.records) == 0 {
		return b.startRecord(b.seq+1, 0)
	}
	last := &b.records[len(b.records)-1]
	switch {
	case p.batchSeq == last.seq: // a series has at most one row to a sequence number
		return b.startRecord(last.seq+1, 0)
	case last.end-last.start+rowSize > recordSize:
		return b.startRecord(last.seq, last.part+1)
	}
	return last
}

func (b *batch) startRecord(seq uint64, part uint32) *newRecord {
	if len(b.records) > 0 {
		b.reserveTrailer()
	}
	b.records = append(b.records, newRecord{seq: seq, part: part, start: len(b.data), end: len(b.data)})
	return &b.records[len(b.records)-1]
}

// reserveTrailer ends a record with room for its trailer, so that txn.put need not copy it.
func (b *batch) reserveTrailer() {
	b.data = append(b.data, make([]byte, trailerSize)...)
}

func (b *batch) save(t *txn) error {
	for _, p := range b.meters {
		// The rest of a series' state follows from the journal when the store is opened.
		if p.batchSeq != 0 && p.schema != p.series.schema {
			if err := t.saveSeries(p.series, p.state); err != nil {
				return err
			}
		}
	}
	key := make([]byte, 0, journalKeySize)
	for _, r := range b.records {
		payload := b.data[r.start : r.end : r.end+trailerSize]
		if err := t.put(journalBucket, journalKey(key, r.seq, r.part), payload); err != nil {
			return err
		}
	}
	return t.count(journalBucket, len(b.records))
}

// finish shows the committed rows to readers.
func (b *batch) finish() {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, row := range b.rows {
		row.pending.entries = append(row.pending.entries, row.entry)
		b.journal.add(len(row.pending.entries))
	}
	for _, p := range b.meters {
		if p.batchSeq != 0 {
			b.publish(p.series, p.state)
		}
	}
	b.journal.bytes += int64(len(b.data) - trailerSize*len(b.records))
	b.health.Readings += int64(len(b.rows))
	b.health.Values += b.values
	b.notifyChanged()
}
