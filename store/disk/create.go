package disk

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// MkdirAll is os.MkdirAll, and adopts each folder that it makes. Like is as for Adopt.
func MkdirAll(path string, perm fs.FileMode, like fs.FileInfo) error {
	path = filepath.Clean(path)
	_, err := os.Stat(path)
	parent := filepath.Dir(path)
	if !errors.Is(err, fs.ErrNotExist) || parent == path {
		return os.MkdirAll(path, perm) // it makes nothing, and has the right error
	}
	if err := MkdirAll(parent, perm, like); err != nil {
		return err
	}
	if err := os.Mkdir(path, perm); err != nil {
		if info, statErr := os.Stat(path); statErr == nil && info.IsDir() {
			return nil // somebody else was quicker
		}
		return err
	}
	adoptFolder(path, like)
	return nil
}

// Place gives a file a new name, or fails with fs.ErrExist if that is taken.
func Place(from, to string) error {
	// Unlike a rename, a link cannot replace what another process has just made.
	err := os.Link(from, to)
	if err == nil {
		os.Remove(from)
		return nil
	}
	if _, err := os.Lstat(to); err == nil {
		return &fs.PathError{Op: "create", Path: to, Err: fs.ErrExist}
	}
	return os.Rename(from, to) // the file system has no hard links
}
