package store

import (
	"encoding/binary"
	"math"

	"meterhost/store/internal/codec"
)

// ref is the index's entry for a block. The blocks of a series do not overlap in
// time, and are listed by the time of their last row. The blocks themselves lie
// in the order of their making, so that a new one rewrites no old page.
type blockRef struct {
	id             uint64
	first, last    int64
	minSeq, maxSeq uint64
	rows, size     int
}

func refOf(id uint64, rows []codec.Row, size int) blockRef {
	r := blockRef{id: id, first: rows[0].Time, last: rows[len(rows)-1].Time, minSeq: math.MaxUint64, rows: len(rows), size: size}
	for _, row := range rows {
		r.minSeq, r.maxSeq = min(r.minSeq, row.Seq), max(r.maxSeq, row.Seq)
	}
	return r
}

func indexKey(series uint32, time int64) []byte { return seriesKey(series, uint64(time)^1<<63) }

func (t *txn) putRef(series uint32, r blockRef) error {
	var b []byte
	for _, n := range []uint64{r.id, uint64(r.last - r.first), r.minSeq, r.maxSeq - r.minSeq, uint64(r.rows), uint64(r.size)} {
		b = binary.AppendUvarint(b, n)
	}
	return t.put(indexBucket, indexKey(series, r.last), b)
}

func readRef(key, payload []byte) (series uint32, r blockRef, err error) {
	series, last := splitSeriesKey(key)
	f := codec.Fields{Rest: payload}
	r.id, r.last = f.Uint(), int64(last^1<<63)
	r.first, r.minSeq = r.last-int64(f.Uint()), f.Uint()
	r.maxSeq, r.rows, r.size = r.minSeq+f.Uint(), int(f.Uint()), int(f.Uint())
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

// refFrom returns the first block that ends at or after a time. Its id is 0 if
// there is none.
func (t *txn) refFrom(series uint32, time int64) (found blockRef, err error) {
	err = t.eachRef(series, time, math.MaxInt64, func(r blockRef) (bool, error) {
		found = r
		return false, nil
	})
	return found, err
}

// refBefore is refFrom for the last block that ends before a time.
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

// refUpTo returns the last block that starts before a time.
func (t *txn) refUpTo(series uint32, time int64) (blockRef, error) {
	r, err := t.refFrom(series, time)
	if err == nil && (r.id == 0 || r.first >= time) {
		return t.refBefore(series, time)
	}
	return r, err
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
