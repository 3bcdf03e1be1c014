package store

import (
	"context"
	"io"
	"os"

	bolt "go.etcd.io/bbolt"

	"meterhost/store/problem"
)

// Backup writes a copy of the database as it was at one moment, and returns its
// size. The copy passes through a temporary file, since bbolt reuses no page
// while a transaction is open, and w may be slow.
func (s *Store) Backup(ctx context.Context, w io.Writer) (int64, error) {
	if err := s.checkOpen(); err != nil {
		return 0, err
	}
	dir := s.dir
	if h := s.Health(); h.FreeSpace >= 0 && h.FreeSpace < h.FileSize+h.FileSize/4 {
		dir = os.TempDir()
	}
	file, remove, err := scratch(dir)
	if err != nil {
		return 0, s.explain(err)
	}
	defer remove()
	var size int64
	err = s.database().read(func(tx *bolt.Tx) (err error) {
		size, err = tx.WriteTo(cancelWriter{ctx, file})
		return err
	})
	if err == nil {
		size, err = io.Copy(cancelWriter{ctx, w}, io.NewSectionReader(file, 0, size))
	} else {
		size, err = 0, problem.New(problem.Storage, "its temporary copy in %s failed: %w", dir, err).
			WithHint("make room for a copy of the database in the data folder or in TMPDIR")
	}
	switch {
	case err == nil:
		return size, nil
	case ctx.Err() != nil:
		return size, cancelled(ctx)
	}
	return size, problem.New(problem.Storage, "the backup was not written: %w", err)
}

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
