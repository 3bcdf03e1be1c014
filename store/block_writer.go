package store

import (
	"math"
	"slices"

	"meterhost/store/internal/codec"
	"meterhost/store/problem"
)

const (
	// A block is cut at blockRows or blockValues.
	blockRows   = 1024
	blockValues = 16 << 10
	// minBlockRows is what a block needs to count as finished, however wide its rows are.
	minBlockRows = 64

	// blocksPerStep is about how many blocks compaction and retention decode at once.
	blocksPerStep = 4
	// A commit is made at bytesPerCommit of blocks or at editsPerCommit, so that Append
	// never waits long.
	bytesPerCommit = 512 << 10
	editsPerCommit = 256
)

// small tells whether a block is to be rewritten when rows follow it. Larger
// blocks waste less of their last page, and a slow meter can afford the work.
func (r blockRef) small() bool {
	const enoughIfFast, enoughIfSlow = 4 << 10, 12 << 10 // bytes
	enough := enoughIfFast
	if r.last-r.first > day/2 {
		enough = enoughIfSlow
	}
	return r.rows < minBlockRows || r.rows < blockRows && r.size < enough
}

// blockWriter merges new rows into the blocks of one series after another. Compaction,
// import, retention and salvage all use it, and hold s.blocksMu or have the store alone.
//
// For a series, call begin; then seek and add for each row, by rising time; then finish.
// A stored block is never changed: one that gets rows is decoded, and replaced by new
// ones. Nothing is written until the blocks and the edit are committed.
type blockWriter struct {
	*Store
	// edit gathers the changes to the index of the current series.
	edit *edit

	// open is the stored block that is being merged with new rows, if there is one.
	open blockRef
	// limit is the time at which the next stored block starts.
	limit int64
	// old has the rows of the open block that seek has not passed yet.
	old []codec.Row
	// out has the rows for the next new block, old and new, and values counts their values.
	out    []codec.Row
	values int
	// changed says that a row has been added since the last finish.
	changed bool

	decoder codec.Decoder
	encoder codec.Encoder
	buf     []byte
	// blocks have been encoded and not yet saved, and size counts their bytes.
	blocks []newBlock
	size   int
}

type newBlock struct {
	id   uint64
	data []byte
}

// begin starts a new edit of a series.
func (w *blockWriter) begin(sr *series) {
	w.edit = &edit{series: sr}
	w.open = blockRef{}
	w.limit = never
	w.old = nil
	w.changed = false
}

// seek moves on to a time, and returns the rows that blocks have at it.
func (w *blockWriter) seek(time int64) ([]codec.Row, error) {
	if time >= w.limit {
		w.finish()
		if err := w.view(func(t *txn) error { return w.openBlockAt(t, time) }); err != nil {
			return nil, err
		}
	}
	n := countBefore(w.old, time+1)
	passed := w.old[:n]
	w.old = w.old[n:]
	w.push(passed...)
	return passed[countBefore(passed, time):], nil
}

// openBlockAt decodes the block that a row at some time is to join: the one whose range
// has that time, or else the one before if that is small.
func (w *blockWriter) openBlockAt(t *txn, time int64) error {
	block, next, err := t.refsAround(w.edit.series.id, time)
	if err != nil {
		return err
	}
	w.limit = math.MaxInt64
	if next.exists() {
		w.limit = next.first
	}
	if !block.exists() {
		return nil
	}
	within := time <= block.last
	if !within && !block.small() {
		return nil
	}
	w.decoder.Reset(nil)
	if err := t.readBlock(&w.decoder, block); err != nil {
		err = w.noteError(w.explain(err))
		if !within && problem.CodeOf(err) == problem.Damaged {
			return nil // a damaged block must not keep the rows behind it in the journal
		}
		return err
	}
	w.open = block
	w.old = w.decoder.Rows
	return nil
}

// add adds a row at the time of the last seek. It does not copy the row's numbers.
func (w *blockWriter) add(row codec.Row) {
	w.changed = true
	w.push(row)
	// Rows of one time go by sequence number, and an import's may be lower than stored ones.
	for i := len(w.out) - 1; i > 0 && codec.Compare(w.out[i-1], w.out[i]) > 0; i-- {
		w.out[i-1], w.out[i] = w.out[i], w.out[i-1]
	}
	// Half a block of slack keeps one late row from splitting a full block.
	for len(w.out) > blockRows*3/2 || w.values > blockValues*3/2 {
		n, values := firstBlockOf(w.out)
		if n == len(w.out) {
			return
		}
		w.encodeBlock(w.out[:n])
		w.out = slices.Delete(w.out, 0, n)
		w.values -= values
	}
}

// firstBlockOf counts the rows and values that fill one block. Rows of one time stay together.
func firstBlockOf(rows []codec.Row) (n, values int) {
	for n < len(rows) {
		full := n >= blockRows || values >= blockValues
		if full && rows[n].Time != rows[n-1].Time {
			break
		}
		values += len(rows[n].Numbers)
		n++
	}
	return n, values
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
		if w.open.exists() {
			w.edit.removed = append(w.edit.removed, w.open)
		}
	}
	w.open = blockRef{}
	w.old = nil
	w.out = w.out[:0]
	w.values = 0
	w.changed = false
}

// encodeSplitAtGaps gives rows that a wrong clock has put years ahead a block of their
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
	data := make([]byte, len(w.buf), len(w.buf)+trailerSize)
	copy(data, w.buf)
	w.lastBlock++
	w.blocks = append(w.blocks, newBlock{id: w.lastBlock, data: data})
	w.edit.added = append(w.edit.added, refOf(w.lastBlock, rows, len(data)))
	w.size += len(data)
}

func (w *blockWriter) saveBlocks(t *txn) error {
	blocks := w.blocks
	w.blocks = nil
	w.size = 0
	for _, b := range blocks {
		if err := t.put(blockBucket, numberKey(b.id), b.data); err != nil {
			return err
		}
	}
	return nil
}
