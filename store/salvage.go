package store

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"meterhost/store/disk"
	"meterhost/store/internal/codec"
	"meterhost/store/problem"
)

// salvager copies sound records into a new store. Series keep their ids and rows
// their sequence numbers, so that the cursors of feeds keep their meaning.
type salvager struct {
	*fileScan
	target *Store
	result Salvage
	// lastSeries is the highest id of any series.
	lastSeries uint32
	// listed and unlisted have the keys of each series' blocks, by whether the index lists them.
	listed, unlisted map[*scannedSeries][]string
}

// salvage builds the new database in a folder of its own, so that an
// interrupted salvage is not taken for a finished one.
func (scan *fileScan) salvage(ctx context.Context, dir string) (*Salvage, error) {
	final := newStore(dir, Options{})
	if _, err := os.Lstat(final.path); err == nil {
		return nil, problem.New(problem.Conflict, "%s has a database already", dir).
			WithHint("salvage into a new folder")
	}
	if err := checkNames(final.path, true); err != nil {
		return nil, err
	}
	source, err := scan.file.Stat()
	if err != nil {
		return nil, err
	}
	// The new folder is to replace the old one, and so needs its owner.
	work := filepath.Join(dir, tempPrefix+rand.Text())
	if err := disk.MkdirAll(work, folderMode, source); err != nil {
		return nil, final.explain(err)
	}
	defer os.RemoveAll(work)
	target, err := Open(work, Options{NoSync: true})
	if err != nil {
		return nil, err
	}
	sa := &salvager{
		fileScan: scan,
		target:   target,
		result:   Salvage{Dir: dir},
		listed:   map[*scannedSeries][]string{},
		unlisted: map[*scannedSeries][]string{},
	}
	if err := sa.copyTo(ctx, final.path); err != nil {
		return nil, final.explain(err)
	}
	return &sa.result, nil
}

// copyTo fills the target, closes it, and gives its file a name.
func (sa *salvager) copyTo(ctx context.Context, path string) error {
	err := sa.copyAll(ctx)
	if err == nil {
		err = sa.target.db.Sync()
	}
	closeErr := sa.target.Close()
	if err != nil {
		return err
	}
	if closeErr != nil {
		return closeErr
	}
	if err := disk.Place(sa.target.path, path); err != nil {
		return err
	}
	return disk.SyncDir(filepath.Dir(path))
}

func (sa *salvager) note(format string, args ...any) {
	sa.result.Notes = append(sa.result.Notes, fmt.Sprintf(format, args...))
}

func (sa *salvager) copyAll(ctx context.Context) error {
	if sa.stale {
		sa.note("free pages had to be searched too, so older state and corrections, " +
			"thinned readings and those of a refused import may have come back")
	}
	if len(sa.report.Problems) > 0 {
		sa.restoreCatalog(ctx)
	}
	sa.assignBlocks()
	for _, found := range sa.sortedSeries() {
		if err := sa.copySeries(ctx, found); err != nil {
			return err
		}
	}
	for _, b := range []bucket{siteBucket, meterBucket, correctionBucket, documentBucket} {
		if err := sa.copyBucket(b); err != nil {
			return err
		}
	}
	return sa.raiseFloor()
}

// copyBucket copies the sound records of a bucket as they are.
func (sa *salvager) copyBucket(b bucket) error {
	const perCommit = 256
	for keys := range slices.Chunk(slices.Sorted(maps.Keys(sa.records[b])), perCommit) {
		err := sa.target.update(func(t *txn) (err error) {
			for _, key := range keys {
				if payload := sa.payload(b, key); payload != nil {
					err = errors.Join(err, t.put(b, []byte(key), payload))
				}
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// raiseFloor puts new sequence numbers beyond any cursor, which may have passed rows
// that are lost.
func (sa *salvager) raiseFloor() error {
	const moreThanWereLost = 1 << 40
	floor, _ := binary.Uvarint(sa.payload(metaBucket, floorKey)) // 0 if there is none
	floor = max(floor, sa.target.lastSeq()) + moreThanWereLost
	return sa.target.update(func(t *txn) error {
		return t.put(metaBucket, []byte(floorKey), binary.AppendUvarint(nil, floor))
	})
}

// restoreCatalog fills gaps among the small records from their copies on free
// pages. They share the root page, which every commit writes anew.
func (sa *salvager) restoreCatalog(ctx context.Context) {
	old := newFileScan(sa.file, sa.pages)
	sa.pages.WalkFree(ctx, old.addRecord)
	wanted := []bucket{quantityBucket, seriesBucket, siteBucket, meterBucket, correctionBucket}
	if _, ok := sa.rootBuckets[string(documentBucket)]; !ok { // or else a gap may be a deletion
		wanted = append(wanted, documentBucket)
	}
	for _, b := range wanted {
		had := len(sa.records[b])
		maps.Copy(old.records[b], sa.records[b]) // a current record wins over an old one
		sa.records[b] = old.records[b]
		if restored := len(sa.records[b]) - had; restored > 0 {
			sa.note("%d records in %q come from an earlier commit", restored, b)
		}
	}
	sa.readCatalog()
}

// assignBlocks finds the series of each block. It goes by the names in the block, since
// the index may be lost.
func (sa *salvager) assignBlocks() {
	listedBy := map[string]*scannedSeries{}
	for _, found := range sa.series {
		sa.lastSeries = max(sa.lastSeries, found.id)
		for _, r := range found.refs {
			listedBy[string(numberKey(r.id))] = found
		}
	}
	for _, key := range slices.Sorted(maps.Keys(sa.records[blockBucket])) {
		lister := listedBy[key]
		if _, loose := sa.records[looseBucket][key]; loose && lister == nil {
			continue
		}
		site, meter := codec.Owner(sa.payload(blockBucket, key))
		name := meterKey{site, meter}
		if name.check() != nil {
			continue
		}
		found := sa.seriesNamed(name, lister)
		if lister != nil {
			sa.listed[found] = append(sa.listed[found], key)
		} else {
			sa.unlisted[found] = append(sa.unlisted[found], key)
		}
	}
}

// seriesNamed returns the series that a block names. If its record is lost, the name
// goes to the nameless series whose index lists the block, or else to a new one.
func (sa *salvager) seriesNamed(name meterKey, lister *scannedSeries) *scannedSeries {
	if found := sa.named[name]; found != nil {
		return found
	}
	found := lister
	if found == nil || found.series != nil {
		sa.lastSeries++
		found = sa.seriesByID(sa.lastSeries)
	}
	found.series = emptySeries(name, found.id)
	sa.named[name] = found
	return found
}
