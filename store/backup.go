package store

import (
	"context"
	"io"
	"os"
	"sync"

	bolt "go.etcd.io/bbolt"

	"meterhost/store/internal/pagefile"
	"meterhost/store/problem"
)

// snapshot is the file as of one commit, whose pages stay as they are while tx is open.
type snapshot struct {
	tx    *bolt.Tx
	file  *os.File
	pages *pagefile.File
}

// snapshot lends the last commit for longer than a view may take. Writing goes on, but
// reuses no page, and waits if the memory map must grow. So fn must not call the store.
func (s *Store) snapshot(fn func(snapshot) error) error {
	s.writeMu.Lock()
	resume := sync.OnceFunc(s.writeMu.Unlock)
	defer resume()
	if s.closed {
		return errClosed()
	}
	db := s.db
	err := db.read(func(tx *bolt.Tx) error {
		pages, err := pagefile.Read(db.file)
		resume()
		if err != nil {
			return err
		}
		return fn(snapshot{tx: tx, file: db.file, pages: pages})
	})
	_ = db.check() // it notes in overwritten what has happened meanwhile
	if db.overwritten.Load() {
		err = errOverwritten
	}
	return s.explain(err)
}

// Backup writes a copy of the database as it was at one moment, and returns its size.
// It verifies what it copies, and writes nothing if that is damaged.
//
// Since w may be slow, the copy passes through a temporary file where there is room.
func (s *Store) Backup(ctx context.Context, w io.Writer) (size int64, err error) {
	w = cancelWriter{ctx, w}
	var report Report
	var staged *tempFile
	err = s.snapshot(func(sn snapshot) (err error) {
		report, err = s.verifyPages(ctx, sn.file, sn.pages, "")
		if err != nil || len(report.lastingProblems()) > 0 {
			return err
		}
		size = sn.tx.Size()
		staged = s.copyToScratch(ctx, sn.tx)
		if staged == nil {
			_, err = sn.tx.WriteTo(w)
		}
		return backupError(ctx, err)
	})
	if staged != nil {
		defer staged.discard()
	}
	if err != nil {
		return 0, err
	}
	if err := s.noteReport(report); err != nil {
		return 0, problem.New(problem.Damaged, "no backup was written, because %w", err)
	}
	if staged != nil {
		size, err = io.Copy(w, io.NewSectionReader(staged, 0, size))
	}
	return size, backupError(ctx, err)
}

// copyToScratch copies the database to a temporary file. It returns nil if there is no
// room for one, or if the store is read-only and so has no writer to keep waiting.
func (s *Store) copyToScratch(ctx context.Context, tx *bolt.Tx) *tempFile {
	if s.readOnly != nil {
		return nil
	}
	needed := tx.Size() + tx.Size()/4 // the copy must leave room for new readings
	for _, dir := range []string{s.dir, os.TempDir()} {
		if free, err := freeSpace(dir); err == nil && free < needed {
			continue
		}
		file, err := newTempFile(dir)
		if err != nil {
			continue
		}
		file.unlink()
		if _, err := tx.WriteTo(cancelWriter{ctx, file}); err == nil {
			return file
		}
		file.discard()
	}
	return nil
}

func backupError(ctx context.Context, err error) error {
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return cancelled(ctx)
	}
	return problem.New(problem.Storage, "the backup was not written: %w", err)
}

// cancelWriter fails once its context is done.
type cancelWriter struct {
	ctx context.Context
	w   io.Writer
}

func (c cancelWriter) Write(p []byte) (int, error) {
	if err := c.ctx.Err(); err != nil {
		return 0, err
	}
	return c.w.Write(p)
}
