package pagefile

import (
	"bytes"
	"context"
	"fmt"
)

// Record is a key and its value.
type Record struct {
	// Bucket is empty for a record on a page that the tree does not lead to.
	Bucket     string
	Key, Value []byte
	// Offset is where in the file the value lies.
	Offset int64
}

// Summary is what a walk found besides records.
type Summary struct {
	// Buckets has the sequence of each bucket that the root page lists.
	Buckets map[string]uint64
	// Stale says that the list of free pages is lost, so that old versions of
	// records may have been visited too.
	Stale bool
}

// walker is one walk over the pages of a file.
type walker struct {
	*File
	stopped func() error
	visit   func(Record)
	problem func(error)

	buckets map[string]uint64
	// seen marks the pages that are in the tree or free.
	seen []bool
	// failed says that a problem has been reported.
	failed bool
}

// rootBucket stands for the root of the file, whose elements are the top-level buckets.
const rootBucket = ""

// Walk visits every record of every top-level bucket, and reports each fault in
// the file's structure. If there is one, it also visits the records on pages
// that have been cut off. It stops early when ctx is done.
func (f *File) Walk(ctx context.Context, visit func(Record), problem func(error)) Summary {
	w := &walker{
		File:    f,
		stopped: ctx.Err,
		visit:   visit,
		problem: problem,
		buckets: map[string]uint64{},
		seen:    make([]bool, f.Size/f.pageSize),
	}
	if err := f.Check(); err != nil {
		w.fail(err)
	}
	end := uint64(len(w.seen))
	if f.Headers > 0 {
		end = min(end, f.pages)
		w.tree(f.root, rootBucket, nil, nil, 0)
	}
	free, freeErr := f.freePages() // Check has reported it, or a worse fault
	for _, id := range free {
		if id < end && !w.claim(id) {
			w.fail(fmt.Errorf("page %d is both in use and listed as free", id))
		}
	}
	for id := uint64(firstDataPage); id < end && ctx.Err() == nil; id++ {
		if w.seen[id] {
			continue
		}
		if !w.failed { // after another fault, pages that are cut off are no news
			w.fail(fmt.Errorf("page %d is neither in use nor free", id))
		}
		w.strayPage(id)
	}
	return Summary{Buckets: w.buckets, Stale: freeErr != nil}
}

// WalkFree visits the records that earlier commits have left on free pages.
func (f *File) WalkFree(ctx context.Context, visit func(Record)) {
	w := &walker{File: f, visit: visit}
	free, _ := f.freePages() // without the list, Walk has visited them
	for i := 0; i < len(free) && ctx.Err() == nil; i++ {
		w.strayPage(free[i])
	}
}

func (w *walker) fail(err error) {
	w.failed = true
	w.problem(err)
}

// claim marks a page as seen, and tells whether it was the first to do so.
func (w *walker) claim(id uint64) bool {
	was := w.seen[id]
	w.seen[id] = true
	return !was
}

// tree walks the pages below id, whose keys lie in [low, high).
func (w *walker) tree(id uint64, bucket string, low, high []byte, depth int) {
	const maxDepth = 64
	if w.stopped() != nil {
		return
	}
	p, err := w.readPage(id)
	if err != nil {
		w.fail(err)
		return
	}
	inTree := p.kind() == leafPage || p.kind() == branchPage
	if !inTree || depth > maxDepth {
		w.fail(fmt.Errorf("page %d is of the wrong kind", id))
		return
	}
	for i := range int64(len(p.data)) / w.pageSize {
		if !w.claim(id + uint64(i)) {
			w.fail(fmt.Errorf("page %d is used twice", id+uint64(i)))
			if i == 0 { // its records have been visited, and it may be part of a loop
				return
			}
		}
	}
	w.node(p, bucket, low, high, depth)
}

func (w *walker) node(p page, bucket string, low, high []byte, depth int) {
	elements, whole := p.elements()
	if !whole {
		w.fail(fmt.Errorf("page %d has a damaged list of records", p.offset/w.pageSize))
	}
	for i, e := range elements {
		next := high
		if i+1 < len(elements) {
			next = elements[i+1].Key
		}
		tooLow := bytes.Compare(e.Key, low) < 0
		tooHigh := next != nil && bytes.Compare(e.Key, next) >= 0
		if tooLow || tooHigh {
			w.fail(fmt.Errorf("page %d has its keys out of order", p.offset/w.pageSize))
		}
		// The root has only buckets, which have names, and a bucket has only records.
		misplaced := e.isBucket != (bucket == rootBucket)
		nameless := e.isBucket && len(e.Key) == 0
		switch {
		case p.kind() == branchPage:
			w.tree(e.child, bucket, e.Key, next, depth+1)
		case misplaced || nameless:
			w.fail(fmt.Errorf("page %d confuses buckets and records", p.offset/w.pageSize))
		case !e.isBucket:
			e.Bucket = bucket
			w.visit(e.Record)
		default:
			w.bucket(e, depth)
		}
	}
}

func (w *walker) bucket(e element, depth int) {
	if len(e.Value) < bucketSize {
		w.fail(fmt.Errorf("the bucket %.40q is malformed", e.Key))
		return
	}
	w.buckets[string(e.Key)] = e.bucketSequence()
	if inline, ok := e.inline(); ok {
		w.node(inline, string(e.Key), nil, nil, depth+1)
	} else {
		w.tree(e.bucketRoot(), string(e.Key), nil, nil, depth+1)
	}
}

// strayPage visits the records of a page that the tree does not lead to, if it is a leaf.
func (w *walker) strayPage(id uint64) {
	if p, err := w.readPage(id); err == nil && p.kind() == leafPage {
		w.stray(p)
	}
}

func (w *walker) stray(p page) {
	elements, _ := p.elements()
	for _, e := range elements {
		if !e.isBucket {
			w.visit(e.Record)
		} else if inline, ok := e.inline(); ok {
			w.stray(inline)
		}
	}
}
