//go:build unix

package store

import (
	"fmt"
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

var fullErrors = []error{unix.ENOSPC, unix.EDQUOT}

func freeSpace(dir string) (int64, error) {
	var stat unix.Statfs_t
	err := unix.Statfs(dir, &stat)
	return int64(float64(stat.Bavail) * float64(stat.Bsize)), err
}

// dropLock does what closing the file would not, while a process that is being
// started still shares it.
func dropLock(file *os.File) {
	_ = unix.Flock(int(file.Fd()), unix.LOCK_UN) // closing is the second chance
}

// hasName tells whether some folder still lists an open file.
func hasName(file fs.FileInfo) bool { return file.Sys().(*syscall.Stat_t).Nlink > 0 }

// nameOf returns what an open file is called now, or "" where the system does not say.
func nameOf(file *os.File) string {
	name, _ := os.Readlink(fmt.Sprintf("/proc/self/fd/%d", file.Fd()))
	return name
}
