package store

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"

	"meterhost/store/internal/pagefile"
)

// fileScan knows where each sound record of a file lies, without bbolt's help. Verify
// checks what it has found, and a salvage copies that.
type fileScan struct {
	file    *os.File
	pages   *pagefile.File
	records map[bucket]map[string]location
	// rootBuckets has the buckets that the root page lists, with their sequences.
	rootBuckets map[string]uint64
	// stale says that old versions of records may be among the records.
	stale  bool
	report Report
	// moreProblems counts those that the report has no room for.
	moreProblems int

	quantities map[uint32]quantityKey
	series     map[uint32]*scannedSeries
	// named has the series whose names are known.
	named map[meterKey]*scannedSeries
}

// location is where in the file a value lies, and which commit wrote it.
type location struct {
	offset int64
	size   int
	commit uint32
}

func newFileScan(file *os.File, pages *pagefile.File) *fileScan {
	scan := &fileScan{
		file:    file,
		pages:   pages,
		records: map[bucket]map[string]location{},
		report:  Report{Size: pages.Size, Problems: []string{}},
	}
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
	summary := pages.Walk(ctx, scan.addRecord, scan.problem)
	if err := cancelled(ctx); err != nil {
		return nil, err
	}
	scan.stale = summary.Stale
	scan.rootBuckets = summary.Buckets
	scan.checkBuckets()
	scan.readCatalog()
	return scan, nil
}

// checkBuckets reports missing buckets, and missing records where their number is stored.
func (scan *fileScan) checkBuckets() {
	if len(scan.rootBuckets) == 0 {
		return // the root page is lost, which the walk has reported
	}
	for _, b := range buckets {
		count, listed := scan.rootBuckets[string(b)]
		isCounted := b == journalBucket || b == seriesBucket
		if !listed {
			scan.problem(fmt.Errorf("the bucket %q is missing", b))
		} else if isCounted && !scan.stale {
			scan.problem(checkCount(b, len(scan.records[b]), count))
		}
	}
}

// problem adds err to the report, unless it is nil.
func (scan *fileScan) problem(err error) {
	const maxListed = 100
	if err == nil {
		return
	}
	if len(scan.report.Problems) < maxListed {
		scan.report.Problems = append(scan.report.Problems, err.Error())
	} else {
		scan.moreProblems++
	}
}

// addRecord notes a record. Where its bucket is not known, the checksum tells it.
func (scan *fileScan) addRecord(r pagefile.Record) {
	candidates := buckets
	if at := slices.Index(buckets, bucket(r.Bucket)); at >= 0 {
		candidates = buckets[at : at+1]
	}
	var err error
	for _, b := range candidates {
		err = checkRecord(b, r)
		if err == nil {
			scan.keepNewest(b, r)
			return
		}
	}
	if r.Bucket != "" { // a page outside the tree may hold anything
		scan.problem(err)
	}
}

func checkRecord(b bucket, r pagefile.Record) error {
	if size, fixed := keySizes[b]; fixed && len(r.Key) != size {
		return fmt.Errorf("the key %.24x in %q is malformed", r.Key, b)
	}
	_, err := b.checkedPayload(r.Key, r.Value)
	return err
}

// keepNewest notes where a record lies, unless a later version of it is known.
func (scan *fileScan) keepNewest(b bucket, r pagefile.Record) {
	commit := commitOf(r.Value)
	if other, seen := scan.records[b][string(r.Key)]; !seen || other.commit < commit {
		scan.records[b][string(r.Key)] = location{offset: r.Offset, size: len(r.Value), commit: commit}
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
