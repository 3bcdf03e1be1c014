package host

import (
	"os"
	"path/filepath"
	"strconv"

	"golang.org/x/sys/unix"

	"meterhost/store"
)

// fillDisk makes every write to the open store fail, by putting a read-only descriptor
// in the place of its own. The result undoes that, and must be called before the host stops.
func (w *world) fillDisk() (free func()) {
	path := filepath.Join(w.dir, store.FileName)
	readOnly, err := os.Open(path)
	if err != nil {
		w.t.Fatal(err)
	}
	defer readOnly.Close()
	file, _ := readOnly.Stat()
	entries, _ := os.ReadDir("/proc/self/fd")
	for _, entry := range entries {
		fd, _ := strconv.Atoi(entry.Name())
		open, err := os.Stat("/proc/self/fd/" + entry.Name())
		flags, _ := unix.FcntlInt(uintptr(fd), unix.F_GETFL, 0)
		if err != nil || !os.SameFile(file, open) || flags&unix.O_ACCMODE != unix.O_RDWR {
			continue
		}
		saved, err := unix.Dup(fd)
		if err == nil {
			err = unix.Dup3(int(readOnly.Fd()), fd, unix.O_CLOEXEC)
		}
		if err != nil {
			w.t.Fatal(err)
		}
		return func() {
			defer unix.Close(saved)
			if err := unix.Dup3(saved, fd, unix.O_CLOEXEC); err != nil {
				w.t.Error(err)
			}
		}
	}
	w.t.Fatal("the store is not open")
	return nil
}
