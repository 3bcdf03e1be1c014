package store

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

// findRescued lists the rescue folders that earlier runs have left.
func (s *Store) findRescued() (dirs []string) {
	entries, _ := os.ReadDir(s.dir) // the folder need not be readable
	for _, entry := range entries {
		if entry.IsDir() && strings.HasPrefix(entry.Name(), rescuePrefix) {
			dirs = append(dirs, filepath.Join(s.dir, entry.Name()))
		}
	}
	return dirs
}

// fileWarnings says what is wrong with the file's place, also before a write has met it.
func (s *Store) fileWarnings() (list []string) {
	for _, dir := range s.rescued {
		if _, err := os.Stat(filepath.Join(dir, FileName)); err == nil {
			list = append(list, fmt.Sprintf("%s has readings that were rescued when the store was replaced: "+
				"%s, and then move that folder away", dir, mergeHint(dir)))
		}
	}
	s.mu.RLock()
	misplaced := s.misplaced
	s.mu.RUnlock()
	if misplaced != nil {
		return append(list, misplaced.Error())
	}
	if !s.writeMu.TryLock() { // a write is under way, and makes the same checks
		return list
	}
	defer s.writeMu.Unlock()
	if s.closed {
		return list
	}
	_ = s.db.check() // statusOf looks at the outcome
	switch s.statusOf(s.db) {
	case overwritten:
		list = append(list, s.explain(errOverwritten).Error())
	case moved, deleted:
		list = append(list, s.path+" was deleted, moved or replaced while in use: leave meterhost running, "+
			"which saves the readings within a minute")
	}
	return list
}
