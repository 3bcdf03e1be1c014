package store

import "sync/atomic"

// Pages of the memory map count as the process's own once they have been read,
// so they are handed back when about residentLimit of them have gathered. The
// kernel maps a page's neighbours too, which is what mappedAround stands for.
const (
	residentLimit = 4 << 20
	mappedAround  = 32 << 10
)

type residence struct {
	// touched is an upper estimate of what was mapped since the last look, and
	// floor what was resident after the last release.
	touched, floor atomic.Int64
}

// release accounts for what a transaction has read so far.
func (s *Store) release(t *txn) {
	const mostJournal = 16 << 20
	touched := s.resident.touched.Add(int64(t.touched) + mappedAround)
	if t.touched = 0; touched < residentLimit {
		return
	}
	s.resident.touched.Store(0)
	if !t.tx.Writable() {
		// Queries read the same pages of the journal for one meter after another.
		allowed := residentLimit + min(s.journalSize().bytes, mostJournal)
		if size, known := residentFiles(); known && size-s.resident.floor.Load() < allowed {
			return
		}
	}
	releasePages(t.tx.DB().Info().Data, t.tx.Size())
	size, _ := residentFiles()
	s.resident.floor.Store(size)
}
