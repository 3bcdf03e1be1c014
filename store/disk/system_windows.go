package disk

import (
	"os"
	"time"
)

// lock has nothing to do, since an open file cannot be removed.
func lock(*os.File) {}

// removeIfUnlocked spares a young file, which may have been closed to be renamed.
func removeIfUnlocked(path string) {
	if info, err := os.Lstat(path); err == nil && time.Since(info.ModTime()) > time.Minute {
		os.Remove(path)
	}
}

// renameOpen closes the file, since an open one cannot be renamed.
func renameOpen(file *os.File, from, to string) error {
	if err := file.Close(); err != nil {
		return err
	}
	return os.Rename(from, to)
}

// SyncDir does nothing: Windows cannot sync a folder.
func SyncDir(string) error { return nil }
