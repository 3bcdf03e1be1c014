package store

import (
	"bytes"
	"encoding/binary"
	"sort"

	"meterhost/store/internal/codec"
)

// A commit takes one sequence number, and a further one whenever a meter comes
// again, so a meter has at most one row to a number. The rows of a number are
// packed into records of about recordSize: larger ones would be rewritten
// whenever a neighbour is added.
const recordSize = 980

// journalEntry says where in the journal a row lies.
type journalEntry struct {
	time int64
	// seq and part are the key of the record, and offset is the row's place in it.
	seq          uint64
	part, offset uint32
}

// journalSize decides when to compact.
type journalSize struct {
	bytes, rows int64
	// meters counts the series that have rows, and longest the most that one has.
	meters, longest int
}

// add counts the newest row of a series that now has n.
func (j *journalSize) add(n int) {
	j.rows++
	j.longest = max(j.longest, n)
	if n == 1 {
		j.meters++
	}
}

func (s *Store) journalSize() journalSize {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.journal
}

// journalExceeds tells whether the journal has reached a multiple of the size at which
// compaction is due. That size grows with the meters, so that each gets a block worth having.
func (s *Store) journalExceeds(times int64) bool {
	const (
		rowsPerMeter   = 256
		rowsOfOneMeter = 8192 // a fast meter among many slow ones
		bytesPerMeter  = 16 << 10
		leastBytes     = 4 << 20
	)
	j := s.journalSize()
	dueRows := rowsPerMeter * int64(max(j.meters, 1))
	dueBytes := max(bytesPerMeter*int64(j.meters), leastBytes)
	return j.rows >= times*dueRows || int64(j.longest) >= times*rowsOfOneMeter || j.bytes >= times*dueBytes
}

// countUpTo counts the entries whose sequence number is at most seq.
func countUpTo(entries []journalEntry, seq uint64) int {
	return sort.Search(len(entries), func(i int) bool { return entries[i].seq > seq })
}

// eachJournalRow visits the rows of a record. Each is stored as the id of its series,
// its length, and what codec.AppendRow wrote.
func eachJournalRow(key, payload []byte, visit func(series uint32, e journalEntry) error) error {
	var e journalEntry
	e.seq, e.part = splitJournalKey(key)
	f := codec.Fields{Rest: payload}
	for len(f.Rest) > 0 {
		e.offset = uint32(len(payload) - len(f.Rest))
		id := uint32(f.Uint())
		row := f.Bytes()
		if f.Err != nil {
			return f.Err
		}
		e.time, _ = binary.Varint(row) // a malformed row is reported when it is decoded
		if err := visit(id, e); err != nil {
			return err
		}
	}
	return nil
}

// rowAt returns the encoded row that an entry points to in its record.
func rowAt(payload []byte, e journalEntry) []byte {
	f := codec.Fields{Rest: payload[e.offset:]}
	f.Uint() // the id of the series
	return f.Bytes()
}

// loadJournal gives each series its entries.
func (s *Store) loadJournal(t *txn, byID map[uint32]*series) error {
	addEntry := func(id uint32, e journalEntry) error {
		sr := byID[id]
		if sr == nil {
			return damagef("the journal has a reading of meter %d, which is not listed", id)
		}
		if e.seq <= sr.compacted { // a compaction was interrupted before it deleted the record
			return nil
		}
		sr.entries = append(sr.entries, e)
		sr.newest = max(sr.newest, e.time)
		s.journal.add(len(sr.entries))
		return nil
	}
	records := 0
	err := t.each(journalBucket, nil, func(key, payload []byte) (bool, error) {
		records++
		s.journal.bytes += int64(len(payload))
		return true, eachJournalRow(key, payload, addEntry)
	})
	if err != nil {
		return err
	}
	for _, sr := range byID {
		s.publish(sr, sr.state)
	}
	return checkCount(journalBucket, records, t.bucket(journalBucket).Sequence())
}

// readEntries adds rows of the journal to d.
func (t *txn) readEntries(d *codec.Decoder, entries []journalEntry) error {
	if len(entries) == 0 {
		return nil
	}
	if t.journal == nil {
		t.journal = t.bucket(journalBucket).Cursor()
	}
	want := make([]byte, 0, journalKeySize)
	for _, e := range entries {
		want = journalKey(want[:0], e.seq, e.part)
		key, value := t.journal.Seek(want)
		if !bytes.Equal(key, want) {
			return damagef("the record %x in %q is missing", want, journalBucket)
		}
		payload, err := journalBucket.checkedPayload(key, value)
		if err != nil {
			return err
		}
		if err := d.Row(rowAt(payload, e), e.seq); err != nil {
			return err
		}
	}
	return nil
}

// trimJournal deletes some records up to seq, whose rows are all in blocks.
func (s *Store) trimJournal(seq uint64) (more bool, err error) {
	const perCommit = 2048
	s.writeMu.Lock()
	defer s.writeMu.Unlock()
	var deleted, freed int
	err = s.write(func(t *txn) (err error) {
		deleted, freed, err = t.deleteJournal(seq, perCommit)
		return err
	})
	if err != nil {
		return false, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.journal.bytes -= int64(freed)
	if deleted == perCommit {
		return true, nil
	}
	s.recountJournal()
	return false, nil
}

// deleteJournal deletes the first records up to seq, and returns their number and size.
func (t *txn) deleteJournal(seq uint64, limit int) (records, size int, err error) {
	journal := t.bucket(journalBucket)
	var keys [][]byte // deleting under a cursor would make it skip records
	c := journal.Cursor()
	for key, value := c.First(); key != nil; key, value = c.Next() {
		if binary.BigEndian.Uint64(key) > seq || len(keys) == limit {
			break
		}
		keys = append(keys, key)
		size += len(value) - trailerSize
	}
	for _, key := range keys {
		if err := journal.Delete(key); err != nil {
			return 0, 0, err
		}
	}
	return len(keys), size, t.count(journalBucket, -len(keys))
}

// recountJournal counts the rows that a compaction has left. The caller holds s.mu.
func (s *Store) recountJournal() {
	s.journal = journalSize{bytes: s.journal.bytes}
	for _, sr := range s.series {
		for i := range sr.entries {
			s.journal.add(i + 1)
		}
	}
}
