package store

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	berrors "go.etcd.io/bbolt/errors"

	"meterhost/store/disk"
	"meterhost/store/internal/codec"
	"meterhost/store/problem"
)

// damage is a fault in the file. Store.explain turns it into the error that users see.
type damage struct{ error }

func damagef(format string, args ...any) error { return damage{fmt.Errorf(format, args...)} }

func isDamage(err error) bool {
	_, damaged := errors.AsType[damage](err)
	return damaged
}

// rootCause returns the innermost error. That leaves out the names of temporary files,
// which differ at each attempt and would make the same fault look like a new one.
func rootCause(err error) error {
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}
	if diskFull(err) {
		return fullErrors[0]
	}
	return err
}

func errClosed() error { return problem.New(problem.Storage, "the store is closed") }

func cancelled(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return problem.From(err)
	}
	return nil
}

// explain gives an error from bbolt or the system its code and its cure. Damage is
// also noted, so that it reaches the log and Health whoever has met it.
func (s *Store) explain(err error) error {
	if err == nil {
		return nil
	}
	if _, ok := errors.AsType[*problem.Error](err); ok {
		return err
	}
	atCap := errors.Is(err, berrors.ErrMaxSizeReached)
	cannotMap := strconv.IntSize == 32 && strings.Contains(err.Error(), "mmap")
	switch {
	case errors.Is(err, errOverwritten):
		return problem.New(problem.Storage,
			"%s was overwritten or cut short while in use, which has destroyed the readings in it, and is left alone",
			s.path).
			WithHint("stop meterhost, see that a sound backup is in its place, start again")
	case isDamage(err) || errors.Is(err, codec.ErrMalformed):
		return s.noteDamage(err)
	case errors.Is(err, berrors.ErrTimeout):
		return problem.New(problem.Conflict, "the data folder %s is in use by another process", s.dir).
			WithHint("stop that process, or name another folder with --data")
	case atCap && s.options.MaxSize > 0:
		return problem.New(problem.Storage, "%s is full: it may not grow beyond %d bytes", s.path, s.options.MaxSize).
			WithHint("raise the limit or turn on retention")
	case atCap || cannotMap:
		return problem.New(problem.Storage,
			"%s is as large as a 32-bit system can map, 2 GiB at most (%w)", s.path, err).
			WithHint(hint32Bit)
	case diskFull(err):
		return problem.New(problem.Storage, "the disk that holds %s is full", s.dir).WithHint("free some space")
	case disk.Refused(err):
		return problem.New(problem.Storage, "the data folder cannot be used: %w", err).
			WithHint("%s", disk.Cure(err, "run as the folder's owner, or name another folder with --data"))
	}
	return problem.New(problem.Storage, "the data folder %s cannot be used: %w", s.dir, err).
		WithHint("check the path, the disk and its mount options")
}

const hint32Bit = "move the data folder to a 64-bit system, or start a new one; retention slows the growth"

// diskFull looks at the text too, since bbolt does not wrap all its errors.
func diskFull(err error) bool {
	for _, full := range fullErrors {
		if errors.Is(err, full) || strings.Contains(err.Error(), full.Error()) {
			return true
		}
	}
	return false
}
