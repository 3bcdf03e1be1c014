package store

import (
	"encoding/binary"

	"meterhost/store/internal/codec"
	"meterhost/store/reading"
)

// batch turns the readings of one commit into journal records.
type batch struct {
	*Store
	byMeter map[meterKey]*pending
	// touched has the drafts in the order of their first reading.
	touched []*pending
	rows    []newRow
	// byTime finds rows of this batch. It is made once a reading is not the
	// newest of its meter.
	byTime map[moment][]int
	stored reader

	// data has the records end to end, each with room for its trailer.
	data    []byte
	records []newRecord
	row     []byte
	values  int64
}

// draft is a series as it will be once the batch is committed.
type pending struct {
	series *series
	state
	lastSeq uint64
}

type newRow struct {
	pending      *pending
	journalEntry journalEntry
	ids          []uint32
	values       []reading.Value
}

type newRecord struct {
	seq        uint64
	part       uint32
	start, end int
}

type moment struct {
	pending *pending
	time    int64
}

// commit stores the readings of all requests at once, and notes in each what
// was refused. The caller holds s.writeMu.
func (s *Store) commit(requests []*appendRequest) error {
	if s.closed {
		return errClosed()
	}
	n := 0
	for _, r := range requests {
		n += len(r.readings)
	}
	b := &batch{Store: s, byMeter: make(map[meterKey]*pending, min(n, 1024)), rows: make([]newRow, 0, n), data: s.buffer[:0]}
	for _, r := range requests {
		for i := range r.readings {
			b.addReading(&r.readings[i], &r.refused)
		}
	}
	if len(b.rows) == 0 {
		return s.explain(s.db.check()) // they are stored already only if the file is still ours
	}
	b.data = append(b.data, make([]byte, trailerSize)...)
	if cap(b.data) <= 1<<20 {
		s.buffer = b.data
	}
	if err := s.transact(b.save); err != nil {
		return err
	}
	b.finish()
	return nil
}

// add puts a row into the last record, or into a new one.
func (b *batch) add(d *pending, time int64, serial string, ids []uint32, values []reading.Value) {
	b.row = codec.AppendRow(b.row[:0], time, serial, ids, values)
	if len(b.records) == 0 {
		b.records = append(b.records, newRecord{seq: b.seq + 1})
	} else if last := b.records[len(b.records)-1]; d.lastSeq == last.seq {
		b.startRecord(last.seq+1, 0)
	} else if last.end-last.start+len(b.row) > recordSize {
		b.startRecord(last.seq, last.part+1)
	}
	record := &b.records[len(b.records)-1]
	e := journalEntry{time, record.seq, record.part, uint32(record.end - record.start)}
	b.data = codec.AppendBytes(binary.AppendUvarint(b.data, uint64(d.series.id)), b.row)
	record.end = len(b.data)

	d.lastSeq, d.newest = e.seq, max(d.newest, time)
	if b.byTime != nil {
		b.byTime[moment{d, time}] = append(b.byTime[moment{d, time}], len(b.rows))
	}
	b.rows = append(b.rows, newRow{d, e, ids, values})
	b.values += int64(len(values))
}

func (b *batch) startRecord(seq uint64, part uint32) {
	b.data = append(b.data, make([]byte, trailerSize)...)
	b.records = append(b.records, newRecord{seq, part, len(b.data), len(b.data)})
}

func (b *batch) save(t *txn) error {
	for _, d := range b.touched {
		if d.lastSeq != 0 && d.schema != d.series.schema {
			if err := t.saveSeries(d.series, d.state); err != nil {
				return err
			}
		}
	}
	key := make([]byte, 0, 12)
	for _, r := range b.records {
		if err := t.put(journalBucket, journalKey(key, r.seq, r.part), b.data[r.start:r.end:r.end+trailerSize]); err != nil {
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
		row.pending.entries = append(row.pending.entries, row.journalEntry)
		b.journal.add(len(row.pending.entries))
	}
	for _, d := range b.touched {
		if d.lastSeq != 0 {
			b.publish(d.series, d.state)
		}
	}
	b.journal.bytes += int64(len(b.data) - trailerSize*len(b.records))
	b.health.Readings += int64(len(b.rows))
	b.health.Values += b.values
	b.notifyChanged()
}
