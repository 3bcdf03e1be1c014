package store

import (
	"cmp"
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
	// The keys of each series' blocks, by whether the index lists them.
	listed, unlisted map[*scannedSeries][]string
}

// salvage builds the new database in a folder of its own, so that an
// interrupted salvage is not taken for a finished one.
func (scan *fileScan) salvage(ctx context.Context, dir string) (*Salvage, error) {
	final := newStore(dir, Options{})
	if _, err := os.Lstat(final.path); err == nil {
		return nil, problem.New(problem.Conflict, "%s has a database already", dir).WithHint("salvage into a new folder")
	}
	if err := checkNames(final.path, true); err != nil {
		return nil, err
	}
	source, err := scan.file.Stat()
	if err != nil {
		return nil, err
	}
	// The new folder is to replace the old one, and so needs its owner.
	work := filepath.Join(dir, scratchPrefix+rand.Text())
	if err := disk.MkdirAll(work, 0o750, source); err != nil {
		return nil, final.explain(err)
	}
	defer os.RemoveAll(work)
	target, err := Open(work, Options{NoSync: true})
	if err != nil {
		return nil, err
	}
	sa := &salvager{fileScan: scan, target: target, result: Salvage{Dir: dir}, listed: map[*scannedSeries][]string{}, unlisted: map[*scannedSeries][]string{}}
	if err := cmp.Or(sa.copyAll(ctx), target.db.Sync(), target.Close()); err != nil {
		return nil, final.explain(err)
	}
	if err := cmp.Or(disk.Place(target.path, final.path), disk.SyncDir(dir)); err != nil {
		return nil, final.explain(err)
	}
	return &sa.result, nil
}

func (sa *salvager) note(format string, args ...any) {
	sa.result.Notes = append(sa.result.Notes, fmt.Sprintf(format, args...))
}

func (sa *salvager) copyAll(ctx context.Context) error {
	if sa.stale {
		sa.note("free pages had to be searched too, so older state and corrections, thinned readings and those of a refused import may have come back")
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
		for keys := range slices.Chunk(slices.Sorted(maps.Keys(sa.records[b])), 256) {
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
	}
	// A cursor may have passed rows that are lost. New ones must lie beyond it.
	floor, _ := binary.Uvarint(sa.payload(metaBucket, floorKey))
	floor = max(floor, sa.target.lastSeq()) + 1<<40
	return sa.target.update(func(t *txn) error { return t.put(metaBucket, []byte(floorKey), binary.AppendUvarint(nil, floor)) })
}

// restoreCatalog fills gaps among the small records from their copies on free
// pages. They share the root page, which every commit writes anew.
func (sa *salvager) restoreCatalog(ctx context.Context) {
	old := newFileScan(sa.file, sa.pages)
	sa.pages.WalkFree(ctx, old.addRecord)
	wanted := []bucket{quantityBucket, seriesBucket, siteBucket, meterBucket, correctionBucket}
	if _, ok := sa.reached[string(documentBucket)]; !ok { // or else a gap may be a deletion
		wanted = append(wanted, documentBucket)
	}
	for _, b := range wanted {
		had := len(sa.records[b])
		maps.Copy(old.records[b], sa.records[b])
		if sa.records[b] = old.records[b]; len(sa.records[b]) > had {
			sa.note("%d records in %q come from an earlier commit", len(sa.records[b])-had, b)
		}
	}
	sa.readCatalog()
}

// assignBlocks goes by the names in each block, since the index may be lost.
func (sa *salvager) assignBlocks() {
	listedBy, lastID := map[string]*scannedSeries{}, uint32(0)
	for _, found := range sa.series {
		lastID = max(lastID, found.id)
		for _, r := range found.refs {
			listedBy[string(numberKey(r.id))] = found
		}
	}
	for _, key := range slices.Sorted(maps.Keys(sa.records[blockBucket])) {
		if _, loose := sa.records[looseBucket][key]; loose && listedBy[key] == nil {
			continue
		}
		var name meterKey
		if name.site, name.meter = codec.Owner(sa.payload(blockBucket, key)); name.check() != nil {
			continue
		}
		found := sa.named[name]
		if found == nil {
			if found = listedBy[key]; found == nil || found.series != nil {
				lastID++
				found = sa.seriesByID(lastID)
			}
			found.series, sa.named[name] = emptySeries(name, found.id), found
		}
		if listedBy[key] != nil {
			sa.listed[found] = append(sa.listed[found], key)
		} else {
			sa.unlisted[found] = append(sa.unlisted[found], key)
		}
	}
}
