package store

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"time"

	"meterhost/store/problem"
)

// Health is the state of a store, for status pages and metrics.
type Health struct {
	// The sizes are in bytes. FreeSpace is that of the disk, or -1 if unknown.
	FileSize    int64 `json:"fileSize"`
	JournalSize int64 `json:"journalSize"`
	FreeSpace   int64 `json:"freeSpace"`
	// Readings, Values and Commits count what was stored since Open.
	Readings int64 `json:"readings"`
	Values   int64 `json:"values"`
	Commits  int64 `json:"commits"`
	// Held readings wait in memory for the disk. Dropped ones found no room there.
	Held    int64 `json:"held"`
	Dropped int64 `json:"dropped"`
	// LastError is the last failure to write or to maintain the file.
	LastError     string    `json:"lastError,omitempty"`
	LastErrorTime time.Time `json:"lastErrorTime,omitzero"`
	// Newest is the latest time of any stored reading.
	Newest   time.Time `json:"newest,omitzero"`
	Warnings []string  `json:"warnings,omitempty"`
}

// Health returns the state of the store without waiting for a commit.
func (s *Store) Health() Health {
	s.mu.RLock()
	h := s.health
	h.JournalSize = s.journal.bytes
	damage := s.damage.err
	s.mu.RUnlock()
	if damage != nil {
		h.Warnings = slices.Concat([]string{damage.Error()}, h.Warnings)
	}
	if info, err := os.Stat(s.path); err == nil {
		h.FileSize = info.Size()
	}
	h.FreeSpace = -1
	if free, err := freeSpace(s.dir); err == nil {
		h.FreeSpace = free
	}
	h.Warnings = slices.Concat(s.fileWarnings(), h.Warnings, h.warnings(strconv.IntSize))
	return h
}

func (h Health) warnings(wordSize int) (list []string) {
	const lowSpace = 100 << 20
	// Beyond 1 GiB the map takes 2 GiB in one piece, which few 32-bit systems have free.
	const nearLimit32 = 800 << 20
	if h.FreeSpace >= 0 && h.FreeSpace < lowSpace {
		list = append(list, fmt.Sprintf("only %d MiB are free on the disk of the data folder", h.FreeSpace>>20))
	}
	if wordSize == 32 && h.FileSize > nearLimit32 {
		list = append(list, fmt.Sprintf(
			"the database has %d MiB, and a 32-bit system can map 2 GiB at most, often only 1: %s",
			h.FileSize>>20, hint32Bit))
	}
	if h.Held > 0 {
		list = append(list, fmt.Sprintf("%d readings are held in memory because they cannot be written", h.Held))
	}
	if h.Dropped > 0 {
		list = append(list, h.droppedText())
	}
	return list
}

func (h Health) droppedText() string {
	return fmt.Sprintf("%d readings were dropped because they could not be written", h.Dropped)
}

// noteError keeps err for Health, and returns it.
func (s *Store) noteError(err error) error {
	if err == nil || problem.CodeOf(err) == problem.Cancelled {
		return err
	}
	now := s.options.Now()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.health.LastError = err.Error()
	s.health.LastErrorTime = now
	return err
}
