package store

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"sort"

	"meterhost/store/internal/codec"
)

// A commit takes one sequence number, and a further one whenever a meter comes
// again, so a meter has at most one row to a number. The rows of a number are
// packed into records of about recordSize: larger ones would be rewritten
// whenever a neighbour is added.
const recordSize = 980

// entry says where in the journal a row lies.
type journalEntry struct {
	time         int64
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

// journalExceeds tells whether the journal is some times as large as it should
// get. That size grows with the meters, so that each gets a block worth having.
func (s *Store) journalExceeds(times int64) bool {
	const rowsPerMeter, bytesPerMeter, leastBytes, mostRows = 256, 16 << 10, 4 << 20, 8192
	j := s.journalSize()
	return j.rows >= times*rowsPerMeter*int64(max(j.meters, 1)) || int64(j.longest) >= times*mostRows ||
		j.bytes >= times*max(bytesPerMeter*int64(j.meters), leastBytes)
}

// countUpTo counts the entries whose sequence number is at most seq.
func countUpTo(entries []journalEntry, seq uint64) int {
	return sort.Search(len(entries), func(i int) bool { return entries[i].seq > seq })
}

func journalKey(dst []byte, seq uint64, part uint32) []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(dst, seq), part)
}

// eachJournalRow visits the rows of a record.
func eachJournalRow(key, payload []byte, visit func(series uint32, e journalEntry, row []byte) error) error {
	e := journalEntry{seq: binary.BigEndian.Uint64(key), part: binary.BigEndian.Uint32(key[8:])}
	for f := (codec.Fields{Rest: payload}); len(f.Rest) > 0; {
		e.offset = uint32(len(payload) - len(f.Rest))
		id, row := uint32(f.Uint()), f.Bytes()
		if f.Err != nil {
			return f.Err
		}
		e.time, _ = binary.Varint(row)
		if err := visit(id, e, row); err != nil {
			return err
		}
	}
	return nil
}

func (s *Store) loadJournal(t *txn, byID map[uint32]*series) error {
	records := 0
	err := t.each(journalBucket, nil, func(key, payload []byte) (bool, error) {
		records++
		s.journal.bytes += int64(len(payload))
		return true, eachJournalRow(key, payload, func(id uint32, e journalEntry, _ []byte) error {
			sr := byID[id]
			if sr == nil {
				return damagef("the journal has a reading of meter %d, which is not listed", id)
			}
			if e.seq > sr.compacted { // or else a compaction was interrupted
				sr.entries, sr.newest = append(sr.entries, e), max(sr.newest, e.time)
				s.journal.add(len(sr.entries))
			}
			return nil
		})
	})
	for _, sr := range byID {
		s.publish(sr, sr.state)
	}
	return cmp.Or(err, checkCount(journalBucket, records, t.bucket(journalBucket).Sequence()))
}

func rowAt(payload []byte, e journalEntry) []byte {
	f := codec.Fields{Rest: payload[e.offset:]}
	f.Uint()
	return f.Bytes()
}

// readEntries adds rows of the journal to d.
func (t *txn) readEntries(d *codec.Decoder, entries []journalEntry) error {
	if len(entries) == 0 {
		return nil
	}
	if t.journal == nil {
		t.journal = t.bucket(journalBucket).Cursor()
	}
	want := make([]byte, 0, 12)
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
	var keys [][]byte
	freed := 0
	err = s.write(func(t *txn) error {
		b := t.bucket(journalBucket)
		c := b.Cursor()
		for key, value := c.First(); key != nil && binary.BigEndian.Uint64(key) <= seq && len(keys) < perCommit; key, value = c.Next() {
			keys, freed = append(keys, key), freed+len(value)-trailerSize
		}
		for _, key := range keys {
			if err := b.Delete(key); err != nil {
				return err
			}
		}
		return t.count(journalBucket, -len(keys))
	})
	if err != nil {
		return false, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.journal.bytes -= int64(freed)
	if more = len(keys) == perCommit; !more {
		s.journal = journalSize{bytes: s.journal.bytes}
		for _, sr := range s.series {
			for i := range sr.entries {
				s.journal.add(i + 1)
			}
		}
	}
	return more, nil
}
