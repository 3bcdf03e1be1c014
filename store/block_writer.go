package store

import (
	"math"
	"slices"

	"meterhost/store/internal/codec"
	"meterhost/store/problem"
)

// A block is cut at blockRows or blockValues.
const (
	blockRows   = 1024
	blockValues = 16 << 10
)

// small tells whether a block is to be rewritten when rows follow it. Larger
// blocks waste less of their last page, and a slow meter can afford the work.
func (r blockRef) small() bool {
	enough := 4 << 10
	if r.last-r.first > day/2 {
		enough = 12 << 10
	}
	return r.rows < 64 || r.rows < blockRows && r.size < enough
}

// weaver works rows, by rising time, into the blocks of one series after
// another. It only reads: its user commits the blocks and the edits. The caller
// holds s.blocksMu.
type blockWriter struct {
	*Store
	edit *edit

	// Rows before limit belong with home, a block or none. Old has the rows of
	// home that are not yet in out, and changed says that out has new ones.
	limit   int64
	home    blockRef
	old     []codec.Row
	out     []codec.Row
	values  int
	changed bool

	decoder codec.Decoder
	encoder codec.Encoder
	buf     []byte
	// blocks have been made and not yet saved.
	blocks []newBlock
	size   int
}

type newBlock struct {
	id   uint64
	data []byte
}

// commitSize is how many bytes of blocks make a transaction short enough.
const commitSize = 512 << 10

func (w *blockWriter) begin(sr *series) {
	w.edit, w.limit, w.home, w.old, w.changed = &edit{series: sr}, never, blockRef{}, nil, false
}

// seek moves on to a time, and returns the rows that blocks have at it.
func (w *blockWriter) seek(time int64) ([]codec.Row, error) {
	if time >= w.limit {
		w.finish()
		if err := w.view(func(t *txn) error { return w.findHome(t, time) }); err != nil {
			return nil, err
		}
	}
	n := countBefore(w.old, time+1)
	passed := w.old[:n]
	w.old = w.old[n:]
	w.push(passed...)
	return passed[countBefore(passed, time):], nil
}

func (w *blockWriter) findHome(t *txn, time int64) error {
	id := w.edit.series.id
	home, err := t.refFrom(id, time)
	next, within := home, home.id != 0 && home.first <= time
	if err == nil && within {
		next, err = t.refFrom(id, home.last+1)
	} else if err == nil {
		home, err = t.refBefore(id, time)
	}
	if err != nil {
		return err
	}
	if w.limit = math.MaxInt64; next.id != 0 {
		w.limit = next.first
	}
	if !within && (home.id == 0 || !home.small()) {
		return nil
	}
	w.decoder.Reset(nil)
	if err := t.readBlock(&w.decoder, home); err != nil {
		if err = w.noteError(w.explain(err)); within || problem.CodeOf(err) != problem.Damaged {
			return err
		}
		return nil // a damaged block must not keep the rows behind it in the journal
	}
	w.home, w.old = home, w.decoder.Rows
	return nil
}

// add adds a row at the time of the last seek, and keeps its numbers.
func (w *blockWriter) add(row codec.Row) {
	w.changed = true
	w.push(row)
	for i := len(w.out) - 1; i > 0 && codec.Compare(w.out[i-1], w.out[i]) > 0; i-- {
		w.out[i-1], w.out[i] = w.out[i], w.out[i-1]
	}
	// The slack keeps one late row from splitting a full block.
	for len(w.out) > blockRows*3/2 || w.values > blockValues*3/2 {
		n, values := 0, 0
		for n < len(w.out) && (n < blockRows && values < blockValues || w.out[n].Time == w.out[n-1].Time) {
			values += len(w.out[n].Numbers)
			n++
		}
		if n == len(w.out) {
			return
		}
		w.encodeBlock(w.out[:n])
		w.out, w.values = slices.Delete(w.out, 0, n), w.values-values
	}
}

func (w *blockWriter) push(rows ...codec.Row) {
	w.out = append(w.out, rows...)
	for _, row := range rows {
		w.values += len(row.Numbers)
	}
}

// finish makes blocks of what is left, if anything was added.
func (w *blockWriter) finish() {
	if w.changed {
		for _, row := range w.old {
			w.add(row)
		}
		w.encodeSplitAtGaps(w.out)
		if w.home.id != 0 {
			w.edit.removed = append(w.edit.removed, w.home)
		}
	}
	w.home, w.old, w.out, w.values, w.changed = blockRef{}, nil, w.out[:0], 0, false
}

// emitApart gives rows that a wrong clock has put years ahead a block of their
// own. One that spanned the present would be decoded for every new reading.
func (w *blockWriter) encodeSplitAtGaps(rows []codec.Row) {
	const gap = 400 * day
	start := 0
	for i := range rows {
		if i+1 == len(rows) || rows[i+1].Time-rows[i].Time > gap {
			w.encodeBlock(rows[start : i+1])
			start = i + 1
		}
	}
}

func (w *blockWriter) encodeBlock(rows []codec.Row) {
	w.buf = w.encoder.Block(w.buf[:0], w.edit.series.site, w.edit.series.meter, rows)
	w.lastBlock++
	w.blocks = append(w.blocks, newBlock{w.lastBlock, append(make([]byte, 0, len(w.buf)+trailerSize), w.buf...)})
	w.edit.added = append(w.edit.added, refOf(w.lastBlock, rows, len(w.buf)))
	w.size += len(w.buf)
}

func (w *blockWriter) saveBlocks(t *txn) error {
	blocks := w.blocks
	w.blocks, w.size = nil, 0
	for _, b := range blocks {
		if err := t.put(blockBucket, numberKey(b.id), b.data); err != nil {
			return err
		}
	}
	return nil
}
