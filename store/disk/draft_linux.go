package disk

import (
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

// createNameless fails on FAT and on most shares.
func createNameless(dir string) (*os.File, error) {
	file, err := os.OpenFile(dir, os.O_RDWR|unix.O_TMPFILE, 0o666)
	if err != nil {
		return nil, err
	}
	if _, err := os.Stat(handleOf(file)); err != nil { // without /proc it could never get a name
		file.Close()
		return nil, err
	}
	return file, nil
}

// handleOf returns a path that leads to an open file, even one with no name.
func handleOf(file *os.File) string { return fmt.Sprintf("/proc/self/fd/%d", file.Fd()) }

func giveName(file *os.File, path string) error {
	if err := unix.Linkat(unix.AT_FDCWD, handleOf(file), unix.AT_FDCWD, path, unix.AT_SYMLINK_FOLLOW); err != nil {
		return &os.PathError{Op: "link", Path: path, Err: err}
	}
	return nil
}
