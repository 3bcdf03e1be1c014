package store

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"meterhost/store/disk"
)

// tempPrefix starts the name of each temporary file and folder of the store.
const tempPrefix = FileName + ".tmp-"

// tempFile is a temporary file that only its owner can read. What a killed process
// leaves in a data folder is removed by the next Open.
//
// A disk.Draft cannot take its place. That is as readable as an export, it holds the
// lock that bbolt needs, and it may have no name by which bbolt could open it.
type tempFile struct{ *os.File }

// newTempFile makes an empty file in dir. The caller must call discard in the end.
func newTempFile(dir string) (*tempFile, error) {
	file, err := os.CreateTemp(dir, tempPrefix)
	if err != nil {
		return nil, err
	}
	return &tempFile{file}, nil
}

// unlink takes the name from a file that is only scratch space, so that a crash leaves
// nothing. Where an open file cannot lose its name, it keeps it until discard.
func (f *tempFile) unlink() { os.Remove(f.Name()) }

// setStoreRights gives the file the mode and the owner that a store in its folder
// should have. Like is as for disk.Adopt.
func (f *tempFile) setStoreRights(like fs.FileInfo) {
	_ = f.Chmod(fileMode) // some file systems have no modes
	disk.Adopt(f.File, f.Name(), like)
}

// discard closes the file and removes its temporary name. Any other name stays.
func (f *tempFile) discard() {
	f.Close()
	os.Remove(f.Name())
}

// removeTempFiles clears up after processes that were killed.
func (s *Store) removeTempFiles() {
	const verifyPrefix = ".verify-" // the first release verified a copy
	entries, _ := os.ReadDir(s.dir) // the folder need not be readable
	for _, entry := range entries {
		path := filepath.Join(s.dir, entry.Name())
		switch {
		case strings.HasPrefix(entry.Name(), tempPrefix):
			os.RemoveAll(path) // that of a salvage is a folder
		case strings.HasPrefix(entry.Name(), verifyPrefix):
			os.Remove(path)
		}
	}
	disk.RemoveAbandoned(s.dir)
}
