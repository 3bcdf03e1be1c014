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
type survey struct {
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
	series     map[uint32]*surveyed
	// named has the series whose names are known.
	named map[meterKey]*surveyed
}

type location struct {
	offset int64
	size   int
	stamp  uint32
}

// surveyed is what the file holds of one series.
type surveyed struct {
	id uint32
	// series is nil if its record is lost.
	series *series
	fields []field
	refs   []ref
	spans  []span
	// journal has the rows that may not be in blocks yet.
	journal []entry
}

// keySizes has the buckets whose keys are numbers.
var keySizes = map[bucket]int{
	quantityBucket: 4, seriesBucket: 4, correctionBucket: 8, journalBucket: 12,
	blockBucket: 8, indexBucket: 12, spanBucket: 12, looseBucket: 8,
}

func newSurvey(file *os.File, pages *pagefile.File) *survey {
	sv := &survey{file: file, pages: pages, records: map[bucket]map[string]location{}, report: Report{Size: pages.Size, Problems: []string{}}}
	for _, b := range buckets {
		sv.records[b] = map[string]location{}
	}
	return sv
}

func takeSurvey(ctx context.Context, file *os.File, pages *pagefile.File) (*survey, error) {
	sv := newSurvey(file, pages)
	if pages.Headers == 1 {
		sv.problem(errors.New(lostHeader))
	}
	found := pages.Walk(ctx, sv.addRecord, sv.problem)
	if err := cancelled(ctx); err != nil {
		return nil, err
	}
	for _, b := range buckets {
		if count, ok := found.Buckets[string(b)]; !ok && len(found.Buckets) > 0 {
			sv.problem(fmt.Errorf("the bucket %q is missing", b))
		} else if ok && !found.Stale && (b == journalBucket || b == seriesBucket) {
			sv.problem(checkCount(b, len(sv.records[b]), count))
		}
	}
	sv.stale, sv.reached = found.Stale, found.Buckets
	sv.readCatalog()
	return sv, nil
}

func (sv *survey) problem(err error) {
	const listed = 100
	switch {
	case err == nil:
	case len(sv.report.Problems) < listed:
		sv.report.Problems = append(sv.report.Problems, err.Error())
	default:
		sv.moreProblems++
	}
}

// addRecord notes a record. The checksum tells which bucket a stray one is from.
func (sv *survey) addRecord(r pagefile.Record) {
	candidates := buckets
	if at := slices.Index(buckets, bucket(r.Bucket)); at >= 0 {
		candidates = buckets[at : at+1]
	}
	var err error
	for _, b := range candidates {
		if size, fixed := keySizes[b]; fixed && len(r.Key) != size {
			err = fmt.Errorf("the key %.24x in %q is malformed", r.Key, b)
		} else if _, err = b.unseal(r.Key, r.Value); err == nil {
			if other, seen := sv.records[b][string(r.Key)]; !seen || other.stamp < stampOf(r.Value) {
				sv.records[b][string(r.Key)] = location{r.Offset, len(r.Value), stampOf(r.Value)}
			}
			return
		}
	}
	if r.Bucket != "" {
		sv.problem(err)
	}
}

// payload reads a record again. It returns nil if there is no sound one.
func (sv *survey) payload(b bucket, key string) []byte {
	at, ok := sv.records[b][key]
	if !ok {
		return nil
	}
	value := make([]byte, at.size)
	if _, err := sv.file.ReadAt(value, at.offset); err != nil {
		sv.problem(err)
		return nil
	}
	payload, err := b.unseal([]byte(key), value)
	sv.problem(err)
	return payload
}

// each visits a bucket's sound records by key, and reports what visit returns.
func (sv *survey) each(b bucket, visit func(key, payload []byte) error) {
	for _, key := range slices.Sorted(maps.Keys(sv.records[b])) {
		if payload := sv.payload(b, key); payload != nil {
			if err := visit([]byte(key), payload); err != nil {
				sv.problem(fmt.Errorf("%.24x in %q: %w", key, b, err))
			}
		}
	}
}

func (sv *survey) seriesByID(id uint32) *surveyed {
	if sv.series[id] == nil {
		sv.series[id] = &surveyed{id: id}
	}
	return sv.series[id]
}

// readCatalog sorts the small records by series.
func (sv *survey) readCatalog() {
	sv.quantities, sv.series, sv.named = map[uint32]quantityKey{}, map[uint32]*surveyed{}, map[meterKey]*surveyed{}
	sv.each(quantityBucket, func(key, payload []byte) error {
		var q quantityKey
		err := decodeJSON(quantityBucket, payload, &q)
		if err == nil {
			sv.quantities[binary.BigEndian.Uint32(key)] = q
		}
		return err
	})
	sv.each(seriesBucket, func(key, payload []byte) error {
		sr, fields, err := readSeries(key, payload)
		if err != nil {
			return err
		}
		if sv.named[sr.meterKey] != nil {
			return fmt.Errorf("%s is listed twice", sr)
		}
		found := sv.seriesByID(sr.id)
		found.series, found.fields, sv.named[sr.meterKey] = sr, fields, found
		return nil
	})
	sv.each(indexBucket, func(key, payload []byte) error {
		id, r, err := readRef(key, payload)
		if err == nil {
			sv.seriesByID(id).refs = append(sv.seriesByID(id).refs, r)
		}
		return err
	})
	sv.each(spanBucket, func(key, payload []byte) error {
		id, sp, err := readSpan(key, payload)
		if err == nil {
			sv.seriesByID(id).spans = append(sv.seriesByID(id).spans, sp)
		}
		return err
	})
	sv.each(journalBucket, func(key, payload []byte) error {
		return eachJournalRow(key, payload, func(id uint32, e entry, _ []byte) error {
			sv.seriesByID(id).journal = append(sv.seriesByID(id).journal, e)
			return nil
		})
	})
}

func (sv *survey) sortedSeries() (list []*surveyed) {
	for _, id := range slices.Sorted(maps.Keys(sv.series)) {
		list = append(list, sv.series[id])
	}
	return list
}

// journalRows decodes rows of the journal into the order of codec.Compare.
func (sv *survey) journalRows(entries []entry) []codec.Row {
	var d codec.Decoder
	for _, e := range entries {
		if payload := sv.payload(journalBucket, string(journalKey(nil, e.seq, e.part))); payload != nil {
			had := len(d.Rows)
			if err := d.Row(rowAt(payload, e), e.seq); err != nil {
				sv.problem(fmt.Errorf("a reading at %s in the journal: %w", timeText(e.time), err))
				d.Rows = d.Rows[:had]
			}
		}
	}
	slices.SortFunc(d.Rows, codec.Compare)
	return d.Rows
}
