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

// bbolt's layout, in the byte order of the machine that wrote it.
const (
	headerSize  = 16
	elementSize = 16
	metaSize    = 64
	magic       = 0xED0CDAED

	branchPage   = 0x01
	leafPage     = 0x02
	freelistPage = 0x10
	bucketFlag   = 0x01

	// PageSize is assumed when neither header can be read.
	PageSize = 4096
)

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

	file                        *os.File
	pageSize                    int64
	root, freelist, pages, txid uint64
}

// Read reads the headers of a file.
func Read(file *os.File) (*File, error) {
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	f := &File{file: file, Size: info.Size(), pageSize: PageSize}
	f.readMeta(0)
	f.readMeta(f.pageSize)
	return f, nil
}

func (f *File) readMeta(offset int64) {
	var meta [metaSize]byte
	if _, err := f.file.ReadAt(meta[:], offset+headerSize); err != nil {
		return
	}
	sum := fnv.New64a()
	sum.Write(meta[:metaSize-8])
	pageSize := int64(order.Uint32(meta[8:]))
	if order.Uint32(meta[:]) != magic || order.Uint64(meta[metaSize-8:]) != sum.Sum64() || pageSize < 512 {
		return
	}
	f.Copied = f.Headers == 1 && f.root == order.Uint64(meta[16:]) && f.freelist == order.Uint64(meta[32:])
	if txid := order.Uint64(meta[48:]); f.Headers == 0 || txid > f.txid {
		f.pageSize, f.txid = pageSize, txid
		f.root, f.freelist, f.pages = order.Uint64(meta[16:]), order.Uint64(meta[32:]), order.Uint64(meta[40:])
	}
	f.Headers++
}

// Commit returns the number of the last commit, or 0 if no header is sound.
func (f *File) Commit() uint64 { return f.txid }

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

// page is a page with its overflow, or an inline bucket.
type page struct {
	data   []byte
	offset int64
}

func (p page) kind() uint16 { return order.Uint16(p.data[8:]) }
func (p page) count() int   { return int(order.Uint16(p.data[10:])) }

func (f *File) readPage(id uint64) (page, error) {
	const maxPage = 1 << 28
	have := uint64(f.Size / f.pageSize)
	if id < 2 || id >= have {
		return page{}, fmt.Errorf("page %d lies outside the file", id)
	}
	p := page{make([]byte, f.pageSize), int64(id) * f.pageSize}
	if _, err := f.file.ReadAt(p.data, p.offset); err != nil {
		return page{}, fmt.Errorf("page %d cannot be read: %w", id, err)
	}
	overflow := uint64(order.Uint32(p.data[12:]))
	if order.Uint64(p.data) != id || overflow*uint64(f.pageSize) > maxPage {
		return page{}, fmt.Errorf("page %d has been overwritten", id)
	}
	// Of a page that is cut short, the first records may still be whole.
	p.data = append(p.data, make([]byte, int64(min(overflow, have-id-1))*f.pageSize)...)
	if _, err := f.file.ReadAt(p.data[f.pageSize:], p.offset+f.pageSize); err != nil {
		return page{}, fmt.Errorf("page %d cannot be read: %w", id, err)
	}
	return p, nil
}

// freePages lists the pages that hold no records: the free list's own, and
// those in it.
func (f *File) freePages() ([]uint64, error) {
	p, err := f.readPage(f.freelist)
	if err != nil {
		return nil, fmt.Errorf("the list of free pages is lost: %w", err)
	}
	malformed := errors.New("the list of free pages is malformed")
	count, list := uint64(p.count()), p.data[headerSize:]
	if count == 0xFFFF {
		count, list = order.Uint64(list), list[8:]
	}
	if p.kind() != freelistPage || count > uint64(len(list)/8) {
		return nil, malformed
	}
	var ids []uint64
	previous := uint64(1)
	for i := range count {
		id := order.Uint64(list[8*i:])
		if id <= previous || id >= f.pages {
			return nil, malformed
		}
		ids, previous = append(ids, id), id
	}
	for i := range int64(len(p.data)) / f.pageSize {
		ids = append(ids, f.freelist+uint64(i))
	}
	return ids, nil
}
