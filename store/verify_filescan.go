package store

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"

	"meterhost/store/internal/codec"
	"meterhost/store/internal/pagefile"
)

// survey knows where each sound record of a file lies, without bbolt's help.
type fileScan struct {
	file    *os.File
	pages   *pagefile.File
	records map[bucket]map[string]location
	// reached has the buckets that the root page lists.
	reached map[string]uint64
	// stale says that old versions of records may be among them.
	stale        bool
	report       Report
	moreProblems int

	quantities map[uint32]quantityKey
	series     map[uint32]*scannedSeries
	// named has the series whose names are known.
	named map[meterKey]*scannedSeries
}

type location struct {
	offset int64
	size   int
	commit uint32
}

// surveyed is what the file holds of one series.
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

// keySizes has the buckets whose keys are numbers.
var keySizes = map[bucket]int{
	quantityBucket: 4, seriesBucket: 4, correctionBucket: 8, journalBucket: 12,
	blockBucket: 8, indexBucket: 12, spanBucket: 12, looseBucket: 8,
}

func newFileScan(file *os.File, pages *pagefile.File) *fileScan {
	scan := &fileScan{file: file, pages: pages, records: map[bucket]map[string]location{}, report: Report{Size: pages.Size, Problems: []string{}}}
	for _, b := range buckets {
		scan.records[b] = map[string]location{}
	}
	return scan
}

func scanFile(ctx context.Context, file *os.File, pages *pagefile.File) (*fileScan, error) {
	scan := newFileScan(file, pages)
	if pages.Headers == 1 {
		scan.problem(errors.New(lostHeader))
	}
	found := pages.Walk(ctx, scan.addRecord, scan.problem)
	if err := cancelled(ctx); err != nil {
		return nil, err
	}
	for _, b := range buckets {
		if count, ok := found.Buckets[string(b)]; !ok && len(found.Buckets) > 0 {
			scan.problem(fmt.Errorf("the bucket %q is missing", b))
		} else if ok && !found.Stale && (b == journalBucket || b == seriesBucket) {
			scan.problem(checkCount(b, len(scan.records[b]), count))
		}
	}
	scan.stale, scan.reached = found.Stale, found.Buckets
	scan.readCatalog()
	return scan, nil
}

func (scan *fileScan) problem(err error) {
	const listed = 100
	switch {
	case err == nil:
	case len(scan.report.Problems) < listed:
		scan.report.Problems = append(scan.report.Problems, err.Error())
	default:
		scan.moreProblems++
	}
}

// addRecord notes a record. The checksum tells which bucket a stray one is from.
func (scan *fileScan) addRecord(r pagefile.Record) {
	candidates := buckets
	if at := slices.Index(buckets, bucket(r.Bucket)); at >= 0 {
		candidates = buckets[at : at+1]
	}
	var err error
	for _, b := range candidates {
		if size, fixed := keySizes[b]; fixed && len(r.Key) != size {
			err = fmt.Errorf("the key %.24x in %q is malformed", r.Key, b)
		} else if _, err = b.checkedPayload(r.Key, r.Value); err == nil {
			if other, seen := scan.records[b][string(r.Key)]; !seen || other.commit < commitOf(r.Value) {
				scan.records[b][string(r.Key)] = location{r.Offset, len(r.Value), commitOf(r.Value)}
			}
			return
		}
	}
	if r.Bucket != "" {
		scan.problem(err)
	}
}

// payload reads a record again. It returns nil if there is no sound one.
func (scan *fileScan) payload(b bucket, key string) []byte {
	at, ok := scan.records[b][key]
	if !ok {
		return nil
	}
	value := make([]byte, at.size)
	if _, err := scan.file.ReadAt(value, at.offset); err != nil {
		scan.problem(err)
		return nil
	}
	payload, err := b.checkedPayload([]byte(key), value)
	scan.problem(err)
	return payload
}

// each visits a bucket's sound records by key, and reports what visit returns.
func (scan *fileScan) each(b bucket, visit func(key, payload []byte) error) {
	for _, key := range slices.Sorted(maps.Keys(scan.records[b])) {
		if payload := scan.payload(b, key); payload != nil {
			if err := visit([]byte(key), payload); err != nil {
				scan.problem(fmt.Errorf("%.24x in %q: %w", key, b, err))
			}
		}
	}
}

func (scan *fileScan) seriesByID(id uint32) *scannedSeries {
	if scan.series[id] == nil {
		scan.series[id] = &scannedSeries{id: id}
	}
	return scan.series[id]
}

// readCatalog sorts the small records by series.
func (scan *fileScan) readCatalog() {
	scan.quantities, scan.series, scan.named = map[uint32]quantityKey{}, map[uint32]*scannedSeries{}, map[meterKey]*scannedSeries{}
	scan.each(quantityBucket, func(key, payload []byte) error {
		var q quantityKey
		err := decodeJSON(quantityBucket, payload, &q)
		if err == nil {
			scan.quantities[binary.BigEndian.Uint32(key)] = q
		}
		return err
	})
	scan.each(seriesBucket, func(key, payload []byte) error {
		sr, fields, err := readSeries(key, payload)
		if err != nil {
			return err
		}
		if scan.named[sr.meterKey] != nil {
			return fmt.Errorf("%s is listed twice", sr)
		}
		found := scan.seriesByID(sr.id)
		found.series, found.fields, scan.named[sr.meterKey] = sr, fields, found
		return nil
	})
	scan.each(indexBucket, func(key, payload []byte) error {
		id, r, err := readRef(key, payload)
		if err == nil {
			scan.seriesByID(id).refs = append(scan.seriesByID(id).refs, r)
		}
		return err
	})
	scan.each(spanBucket, func(key, payload []byte) error {
		id, sp, err := readSpan(key, payload)
		if err == nil {
			scan.seriesByID(id).spans = append(scan.seriesByID(id).spans, sp)
		}
		return err
	})
	scan.each(journalBucket, func(key, payload []byte) error {
		return eachJournalRow(key, payload, func(id uint32, e journalEntry, _ []byte) error {
			scan.seriesByID(id).journal = append(scan.seriesByID(id).journal, e)
			return nil
		})
	})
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
		if payload := scan.payload(journalBucket, string(journalKey(nil, e.seq, e.part))); payload != nil {
			had := len(d.Rows)
			if err := d.Row(rowAt(payload, e), e.seq); err != nil {
				scan.problem(fmt.Errorf("a reading at %s in the journal: %w", timeText(e.time), err))
				d.Rows = d.Rows[:had]
			}
		}
	}
	slices.SortFunc(d.Rows, codec.Compare)
	return d.Rows
}
