package store

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"meterhost/store/disk"
)

// scratchFile is a temporary file.
type scratchFile struct{ *os.File }

func newScratchFile(dir string) (*scratchFile, error) {
	file, err := os.CreateTemp(dir, scratchPrefix)
	if err != nil {
		return nil, err
	}
	os.Remove(file.Name()) // where an open file can lose its name, a crash leaves nothing
	return &scratchFile{file}, nil
}

func (f *scratchFile) discard() {
	f.Close()
	os.Remove(f.Name())
}

// newStoreFile makes an empty file under a scratch name, with the mode and the owner
// that a store in dir should have. Like is as for disk.Adopt.
func newStoreFile(dir string, like fs.FileInfo) (*os.File, error) {
	file, err := os.CreateTemp(dir, scratchPrefix)
	if err != nil {
		return nil, err
	}
	_ = file.Chmod(0o640) // some file systems have no modes
	disk.Adopt(file, file.Name(), like)
	return file, nil
}

// removeScratch clears up after processes that were killed.
func (s *Store) removeScratch() {
	const verifyPrefix = ".verify-" // the first release verified a copy
	entries, _ := os.ReadDir(s.dir)
	for _, entry := range entries {
		path := filepath.Join(s.dir, entry.Name())
		switch {
		case strings.HasPrefix(entry.Name(), scratchPrefix):
			os.RemoveAll(path) // that of a salvage is a folder
		case strings.HasPrefix(entry.Name(), verifyPrefix):
			os.Remove(path)
		}
	}
	disk.RemoveAbandoned(s.dir)
}
