package store

import (
	"io/fs"
	"os"

	"golang.org/x/sys/windows"
)

var fullErrors = []error{windows.ERROR_DISK_FULL, windows.ERROR_HANDLE_DISK_FULL}

func freeSpace(dir string) (int64, error) {
	name, err := windows.UTF16PtrFromString(dir)
	if err != nil {
		return 0, err
	}
	var free uint64
	err = windows.GetDiskFreeSpaceEx(name, &free, nil, nil)
	return int64(free), err
}

// dropLock has nothing to do where a new process shares no files.
func dropLock(*os.File) {}

// hasName is always true, since Windows neither deletes nor renames an open store.
func hasName(fs.FileInfo) bool { return true }

func nameOf(file *os.File) string { return file.Name() }
