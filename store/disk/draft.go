package disk

import (
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

const draftPrefix, draftSuffix = ".meterhost-", ".tmp"

// Draft is a file that is being written, and that nobody sees until it is whole.
//
// Where the system allows, it has no name until then, so a killed process leaves
// nothing. Elsewhere it has a hidden name and a lock, and the next Draft in its
// folder removes it once the lock is gone.
type Draft struct {
	*os.File
	dir string
	// name is the hidden name, once it has one.
	name string
}

// NewDraft starts a file in a folder. The caller must call Discard in the end.
func NewDraft(dir string) (*Draft, error) {
	RemoveAbandoned(dir)
	file, err := createNameless(dir)
	if err != nil {
		return newNamedDraft(dir)
	}
	lock(file)
	return &Draft{File: file, dir: dir}, nil
}

// newNamedDraft is NewDraft where a file cannot be made without a name.
func newNamedDraft(dir string) (*Draft, error) {
	for {
		name := draftName(dir)
		file, err := os.OpenFile(name, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o666)
		if err != nil { // the folder is at fault, and the name differs each time
			return nil, &fs.PathError{Op: "create a file in", Path: dir, Err: errors.Unwrap(err)}
		}
		lock(file)
		if _, err := os.Lstat(name); !os.IsNotExist(err) {
			Adopt(file, name, nil)
			return &Draft{File: file, dir: dir, name: name}, nil
		}
		file.Close() // another process has taken it for abandoned, just before the lock
	}
}

func draftName(dir string) string {
	return filepath.Join(dir, draftPrefix+rand.Text()+draftSuffix)
}

// RemoveAbandoned removes the drafts that killed processes have left in a folder.
func RemoveAbandoned(dir string) {
	folder, err := os.Open(dir)
	if err != nil {
		return // a folder that can be written need not be readable
	}
	defer folder.Close()
	names, _ := folder.Readdirnames(0)
	for _, name := range names {
		if strings.HasPrefix(name, draftPrefix) && strings.HasSuffix(name, draftSuffix) {
			removeIfUnlocked(filepath.Join(dir, name))
		}
	}
}

// Replace puts the file on disk under a name in its folder. Old is the file that has
// that name now, whose mode and owner it keeps, or nil.
func (d *Draft) Replace(path string, old fs.FileInfo) error {
	if err := d.Sync(); err != nil {
		return err
	}
	if d.name == "" {
		name := draftName(d.dir)
		if err := giveName(d.File, name); err != nil {
			return err
		}
		d.name = name
		Adopt(d.File, name, nil)
	}
	if old != nil {
		keepOwner(d.File, old)
		_ = d.Chmod(old.Mode().Perm()) // FAT and some shares have no modes
	}
	return renameOpen(d.File, d.name, path)
}

// Discard closes the file, and removes it unless Replace has succeeded.
func (d *Draft) Discard() {
	d.Close()
	if d.name != "" {
		os.Remove(d.name)
	}
}
