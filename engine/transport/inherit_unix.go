//go:build unix && !linux

package transport

import (
	"syscall"

	"go.bug.st/serial"
)

// openUninherited keeps the port from child processes. The library does not say
// which descriptors it opened, but it can only use those below 1024.
func openUninherited(s Spec) (serial.Port, error) {
	const firstAfterStderr, libraryLimit = 3, 1024
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	p, err := serial.Open(s.Address, s.Line.mode())
	for fd := firstAfterStderr; fd < libraryLimit; fd++ {
		syscall.CloseOnExec(fd)
	}
	return p, err
}
