package store

import (
	"encoding/binary"
	"encoding/json"
	"hash/crc32"
	"slices"

	bolt "go.etcd.io/bbolt"
)

// bucket names a top-level bbolt bucket. docs/storage.md says what each holds.
type bucket string

const (
	metaBucket       bucket = "meta"
	quantityBucket   bucket = "quantities"
	seriesBucket     bucket = "series"
	siteBucket       bucket = "sites"
	meterBucket      bucket = "meters"
	correctionBucket bucket = "corrections"
	documentBucket   bucket = "documents"
	journalBucket    bucket = "journal"
	blockBucket      bucket = "blocks"
	indexBucket      bucket = "index"
	spanBucket       bucket = "spans"
	looseBucket      bucket = "loose"
)

var buckets = []bucket{
	metaBucket, quantityBucket, seriesBucket, siteBucket, meterBucket, correctionBucket,
	documentBucket, journalBucket, blockBucket, indexBucket, spanBucket, looseBucket,
}

// Every value ends in a trailer: the number of the commit that wrote it, by
// which salvage tells versions apart, and a CRC-32C of the bucket's name, the
// key and all that precedes it.
const (
	commitNumberSize = 4
	checksumSize     = 4
	trailerSize      = commitNumberSize + checksumSize
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// checksumSeeds has the checksum of each bucket's name.
var checksumSeeds = func() map[bucket]uint32 {
	seeds := map[bucket]uint32{}
	for _, b := range buckets {
		seeds[b] = crc32.Checksum([]byte(b), castagnoli)
	}
	return seeds
}()

func (b bucket) checksum(key, value []byte) uint32 {
	return crc32.Update(crc32.Update(checksumSeeds[b], castagnoli, key), castagnoli, value)
}

// checkedPayload checks a value and returns it without its trailer.
func (b bucket) checkedPayload(key, value []byte) ([]byte, error) {
	checksumAt := len(value) - checksumSize
	end := len(value) - trailerSize
	if end < 0 || b.checksum(key, value[:checksumAt]) != binary.BigEndian.Uint32(value[checksumAt:]) {
		return nil, damagef("the record %.24x in %q fails its checksum", key, b)
	}
	return value[:end:end], nil
}

// commitOf returns the number of the commit that wrote a value.
func commitOf(value []byte) uint32 { return binary.BigEndian.Uint32(value[len(value)-trailerSize:]) }

// txn is a transaction whose records are checked. What it returns is valid only
// until it ends.
type txn struct {
	tx *bolt.Tx
	// visibleSeq is the last sequence number that a view is sure to hold.
	visibleSeq uint64
	// journal is made by the first read of the journal, and kept for the next.
	journal *bolt.Cursor
}

func (t *txn) bucket(b bucket) *bolt.Bucket {
	found := t.tx.Bucket([]byte(b))
	if found == nil {
		// catchFaults turns this into an error, as it does with bbolt's own panics.
		panic(damagef("the bucket %q is missing", b))
	}
	if b == journalBucket || b == blockBucket {
		found.FillPercent = 1 // their keys only rise
	}
	return found
}

// get returns nil for a key that is not there.
func (t *txn) get(b bucket, key []byte) ([]byte, error) {
	value := t.bucket(b).Get(key)
	if value == nil {
		return nil, nil
	}
	return b.checkedPayload(key, value)
}

// put takes payload over, with any spare capacity, until the transaction ends.
func (t *txn) put(b bucket, key, payload []byte) error {
	value := binary.BigEndian.AppendUint32(slices.Grow(payload, trailerSize), uint32(t.tx.ID()))
	value = binary.BigEndian.AppendUint32(value, b.checksum(key, value))
	return t.bucket(b).Put(key, value)
}

func (t *txn) putJSON(b bucket, key []byte, v any) error {
	payload, err := json.Marshal(v)
	if err != nil {
		return err
	}
	return t.put(b, key, payload)
}

func (t *txn) delete(b bucket, key []byte) error { return t.bucket(b).Delete(key) }

// count keeps the number of records as the bucket's sequence, for the journal and
// the series. A checksum cannot tell that a whole record has gone.
func (t *txn) count(b bucket, added int) error {
	found := t.bucket(b)
	return found.SetSequence(found.Sequence() + uint64(added))
}

func checkCount(b bucket, found int, stated uint64) error {
	if uint64(found) != stated {
		return damagef("%q has %d of its %d records", b, found, stated)
	}
	return nil
}

// each visits the records from a key on, while visit returns true.
func (t *txn) each(b bucket, from []byte, visit func(key, payload []byte) (bool, error)) error {
	c := t.bucket(b).Cursor()
	for key, value := c.Seek(from); key != nil; key, value = c.Next() {
		payload, err := b.checkedPayload(key, value)
		if err != nil {
			return err
		}
		if more, err := visit(key, payload); err != nil || !more {
			return err
		}
	}
	return nil
}

// before returns the last record whose key is less than the one given, or nils.
func (t *txn) before(b bucket, limit []byte) (key, payload []byte, err error) {
	c := t.bucket(b).Cursor()
	var value []byte
	if next, _ := c.Seek(limit); next == nil {
		key, value = c.Last()
	} else {
		key, value = c.Prev()
	}
	if key == nil {
		return nil, nil, nil
	}
	payload, err = b.checkedPayload(key, value)
	return key, payload, err
}

func decodeJSON(b bucket, payload []byte, v any) error {
	if err := json.Unmarshal(payload, v); err != nil {
		return damagef("a record in %q is malformed: %w", b, err)
	}
	return nil
}
