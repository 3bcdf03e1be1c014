package store

import (
	"encoding/binary"
	"math"

	"meterhost/store/internal/codec"
)

// blockRef is the index's entry for a block. The blocks of a series do not overlap in
// time, and are listed by the time of their last row. The blocks themselves lie
// in the order of their making, so that a new one rewrites no old page.
type blockRef struct {
	// id is 0 for no block.
	id uint64
	// first and last are the times of the first and the last row.
	first, last    int64
	minSeq, maxSeq uint64
	rows           int
	// size is in bytes.
	size int
}

func (r blockRef) exists() bool { return r.id != 0 }

func refOf(id uint64, rows []codec.Row, size int) blockRef {
	r := blockRef{
		id:     id,
		first:  rows[0].Time,
		last:   rows[len(rows)-1].Time,
		minSeq: math.MaxUint64,
		rows:   len(rows),
		size:   size,
	}
	for _, row := range rows {
		r.minSeq = min(r.minSeq, row.Seq)
		r.maxSeq = max(r.maxSeq, row.Seq)
	}
	return r
}

func (t *txn) putRef(series uint32, r blockRef) error {
	b := binary.AppendUvarint(nil, r.id)
	b = binary.AppendUvarint(b, uint64(r.last-r.first))
	b = binary.AppendUvarint(b, r.minSeq)
	b = binary.AppendUvarint(b, r.maxSeq-r.minSeq)
	b = binary.AppendUvarint(b, uint64(r.rows))
	b = binary.AppendUvarint(b, uint64(r.size))
	return t.put(indexBucket, indexKey(series, r.last), b)
}

func readRef(key, payload []byte) (series uint32, r blockRef, err error) {
	series, r.last = splitIndexKey(key)
	f := codec.Fields{Rest: payload}
	r.id = f.Uint()
	r.first = r.last - int64(f.Uint())
	r.minSeq = f.Uint()
	r.maxSeq = r.minSeq + f.Uint()
	r.rows = int(f.Uint())
	r.size = int(f.Uint())
	return series, r, f.Err
}

// eachRef visits the blocks that reach into [from, to), while visit returns true.
func (t *txn) eachRef(series uint32, from, to int64, visit func(blockRef) (bool, error)) error {
	start := indexKey(series, from)
	// A damaged key would be passed over in silence, were its neighbour not checked.
	if _, _, err := t.before(indexBucket, start); err != nil {
		return err
	}
	return t.each(indexBucket, start, func(key, payload []byte) (bool, error) {
		owner, r, err := readRef(key, payload)
		if err != nil || owner != series || r.first >= to {
			return false, err
		}
		return visit(r)
	})
}

// refFrom returns the first block that ends at or after a time, if one exists.
func (t *txn) refFrom(series uint32, time int64) (found blockRef, err error) {
	err = t.eachRef(series, time, math.MaxInt64, func(r blockRef) (bool, error) {
		found = r
		return false, nil
	})
	return found, err
}

// refBefore returns the last block that ends before a time, if one exists.
func (t *txn) refBefore(series uint32, time int64) (blockRef, error) {
	key, payload, err := t.before(indexBucket, indexKey(series, time))
	if key == nil || err != nil {
		return blockRef{}, err
	}
	owner, r, err := readRef(key, payload)
	if owner != series {
		return blockRef{}, err
	}
	return r, err
}

// refUpTo returns the last block that starts before a time, if one exists.
func (t *txn) refUpTo(series uint32, time int64) (blockRef, error) {
	r, err := t.refFrom(series, time)
	if err != nil {
		return blockRef{}, err
	}
	if r.exists() && r.first < time {
		return r, nil
	}
	return t.refBefore(series, time)
}

// refsAround returns the last block that starts at or before a time, and the one that
// follows it. Either may not exist.
func (t *txn) refsAround(series uint32, time int64) (block, next blockRef, err error) {
	found, err := t.refFrom(series, time)
	if err != nil {
		return blockRef{}, blockRef{}, err
	}
	if found.exists() && found.first <= time {
		next, err = t.refFrom(series, found.last+1)
		return found, next, err
	}
	block, err = t.refBefore(series, time)
	return block, found, err
}

func (t *txn) blockOf(r blockRef) ([]byte, error) {
	block, err := t.get(blockBucket, numberKey(r.id))
	if err == nil && block == nil {
		err = damagef("block %d is missing", r.id)
	}
	return block, err
}

// readBlock adds the rows of a block to d.
func (t *txn) readBlock(d *codec.Decoder, r blockRef) error {
	block, err := t.blockOf(r)
	if err != nil {
		return err
	}
	return d.Block(block)
}
