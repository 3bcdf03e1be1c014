// Package pagefile reads the pages of a bbolt file with plain, bounds-checked
// reads. bbolt trusts its file and faults on a damaged one; this package reports
// the damage and goes on to what is left. It never writes, and knows nothing of
// what the records mean.
package pagefile

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"os"
)

// PageSize is assumed when neither header can be read.
const PageSize = 4096

// The first two pages are the file's headers, which bbolt calls meta pages. Commits
// write them in turn. These are the offsets of their fields, behind the page's own header.
const (
	metaMagic    = 0
	metaPageSize = 8
	metaRoot     = 16
	metaFreelist = 32
	metaPages    = 40
	metaCommit   = 48
	metaChecksum = 56
	metaSize     = 64

	magic         = 0xED0CDAED
	minPageSize   = 512
	firstDataPage = 2
)

// order is that of the machine that wrote the file, which is taken to be like this one.
var order = binary.NativeEndian

// File is a bbolt file that nobody is writing to, or the part of one that an open read
// transaction keeps as it is.
type File struct {
	// Size is the length of the file.
	Size int64
	// Headers counts the sound ones among the two meta pages.
	Headers int
	// Copied says that both describe one state, as in a copy that bbolt has made and
	// that has had no commit since.
	Copied bool

	file *os.File
	// meta is the newest sound header.
	meta
}

// meta is what a header says.
type meta struct {
	pageSize int64
	// root and freelist are ids of pages.
	root, freelist uint64
	// pages counts the pages that the commit needs, free ones included.
	pages  uint64
	commit uint64
}

// Read reads the headers of a file.
func Read(file *os.File) (*File, error) {
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	f := &File{file: file, Size: info.Size(), meta: meta{pageSize: PageSize}}
	f.addHeader(0)
	f.addHeader(f.pageSize) // as the first has stated it, if that is sound
	return f, nil
}

// addHeader counts a header if it is sound, and goes by it if it is the newest.
func (f *File) addHeader(offset int64) {
	m, sound := readMeta(f.file, offset)
	if !sound {
		return
	}
	f.Copied = f.Headers == 1 && m.root == f.root && m.freelist == f.freelist
	if f.Headers == 0 || m.commit > f.commit {
		f.meta = m
	}
	f.Headers++
}

func readMeta(file *os.File, offset int64) (m meta, sound bool) {
	var data [metaSize]byte
	if _, err := file.ReadAt(data[:], offset+headerSize); err != nil {
		return meta{}, false
	}
	sum := fnv.New64a()
	sum.Write(data[:metaChecksum])
	if order.Uint32(data[metaMagic:]) != magic || order.Uint64(data[metaChecksum:]) != sum.Sum64() {
		return meta{}, false
	}
	m = meta{
		pageSize: int64(order.Uint32(data[metaPageSize:])),
		root:     order.Uint64(data[metaRoot:]),
		freelist: order.Uint64(data[metaFreelist:]),
		pages:    order.Uint64(data[metaPages:]),
		commit:   order.Uint64(data[metaCommit:]),
	}
	return m, m.pageSize >= minPageSize
}

// Commit returns the number of the last commit, or 0 if no header is sound.
func (f *File) Commit() uint64 { return f.commit }

// Check finds the damage that would make bbolt fault while opening the file, or
// take it for a new one.
func (f *File) Check() error {
	switch {
	case f.Size == 0:
		return errors.New("the file is empty")
	case f.Headers == 0:
		return errors.New("the file has no sound header")
	case uint64(f.Size/f.pageSize) < f.pages:
		return fmt.Errorf("the file is cut short: it has %d of %d bytes", f.Size, f.pages*uint64(f.pageSize))
	}
	_, err := f.freePages()
	return err
}

// readPage reads a page with its overflow: the pages behind it that a large value takes.
func (f *File) readPage(id uint64) (page, error) {
	const maxOverflowBytes = 1 << 28
	inFile := uint64(f.Size / f.pageSize)
	if id < firstDataPage || id >= inFile {
		return page{}, fmt.Errorf("page %d lies outside the file", id)
	}
	p := page{data: make([]byte, f.pageSize), offset: int64(id) * f.pageSize}
	if _, err := f.file.ReadAt(p.data, p.offset); err != nil {
		return page{}, fmt.Errorf("page %d cannot be read: %w", id, err)
	}
	if p.id() != id || p.overflow()*uint64(f.pageSize) > maxOverflowBytes {
		return page{}, fmt.Errorf("page %d has been overwritten", id)
	}
	// Of a page that is cut short, the first records may still be whole.
	overflow := int64(min(p.overflow(), inFile-id-1))
	p.data = append(p.data, make([]byte, overflow*f.pageSize)...)
	if _, err := f.file.ReadAt(p.data[f.pageSize:], p.offset+f.pageSize); err != nil {
		return page{}, fmt.Errorf("page %d cannot be read: %w", id, err)
	}
	return p, nil
}

var errFreelist = errors.New("the list of free pages is malformed")

// freePages lists the pages that hold no records: the free list's own, and
// those in it.
func (f *File) freePages() ([]uint64, error) {
	const idSize = 8
	const countFollows = 0xFFFF // a count too large for the header comes before the ids
	p, err := f.readPage(f.freelist)
	if err != nil {
		return nil, fmt.Errorf("the list of free pages is lost: %w", err)
	}
	count := uint64(p.count())
	list := p.data[headerSize:]
	if count == countFollows {
		count = order.Uint64(list)
		list = list[idSize:]
	}
	if p.kind() != freelistPage || count > uint64(len(list)/idSize) {
		return nil, errFreelist
	}
	var ids []uint64
	least := uint64(firstDataPage)
	for i := range count {
		id := order.Uint64(list[idSize*i:])
		if id < least || id >= f.pages {
			return nil, errFreelist
		}
		ids = append(ids, id)
		least = id + 1
	}
	for i := range int64(len(p.data)) / f.pageSize {
		ids = append(ids, f.freelist+uint64(i))
	}
	return ids, nil
}
