//go:build !linux

package host

// fillDisk skips the test, as it needs Linux.
func (w *world) fillDisk() (free func()) {
	w.t.Skip("a full disk is staged on Linux only")
	return nil
}
