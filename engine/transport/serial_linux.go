package transport

import (
	"fmt"
	"os"
	"syscall"
	"unsafe"

	"go.bug.st/serial"
	"golang.org/x/sys/unix"

	"meterhost/store/problem"
)

// openSerial has the serial library set the port up, and then moves bytes
// through a descriptor of its own. The library's descriptor is inherited by
// child processes, is still written to after Close, panics when its number
// passes 1023, and has no time limit on writes.
func openSerial(s Spec) (Link, error) {
	// The port is opened twice, and a symbolic link could change in between.
	device := s.Endpoint()
	fd, err := unix.Open(device, unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, openError(s, err)
	}
	if err := claim(fd, device, s); err != nil {
		_ = unix.Close(fd) // nothing was written
		return nil, err
	}
	file := os.NewFile(uintptr(fd), s.Address)
	link := &serialLink{Link: NewStream(file), fd: fd}
	info, err := file.Stat()
	if err != nil {
		link.Close()
		return nil, openError(s, err)
	}
	return locatedLink{Link: link, endpoint: deviceNumber(info)}, nil
}

// locateDevice identifies the device that a path leads to, by whatever link or
// second device file. A path that leads nowhere stands for itself.
func locateDevice(s Spec) string {
	info, err := os.Stat(s.Address)
	if err != nil {
		return s.Address
	}
	return deviceNumber(info)
}

// deviceNumber includes the file system, since each devpts counts from 0.
func deviceNumber(info os.FileInfo) string {
	stat := info.Sys().(*syscall.Stat_t)
	return fmt.Sprintf("device %d on %d", stat.Rdev, stat.Dev)
}

// claim makes a descriptor the port's only user, and sets the port up.
func claim(fd int, device string, s Spec) error {
	// TIOCEXCL does not stop root. The lock does, and it comes first so that a
	// refused opener has not changed the owner's line settings.
	if err := unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB); err != nil {
		return openError(s, err)
	}
	if err := setUp(device, s.Line); err != nil {
		return openError(s, err)
	}
	if err := unix.IoctlSetInt(fd, unix.TIOCEXCL, 0); err != nil {
		return openError(s, err)
	}
	if !s.RS485 {
		return nil
	}
	if err := enableRS485(fd); err != nil {
		_ = unix.IoctlSetInt(fd, unix.TIOCNXCL, 0) // the error below is the one to tell
		return problem.New(problem.Unreachable, "%s has no RS-485 direction control (%w)", s.Address, err).
			WithHint("remove rs485=true; USB adapters switch direction by themselves")
	}
	return nil
}

// setUp applies the line settings, which last while any descriptor is open.
func setUp(device string, line Line) error {
	syscall.ForkLock.RLock() // no child may start while the library's descriptor is open
	defer syscall.ForkLock.RUnlock()
	p, err := serial.Open(device, line.mode())
	if err != nil {
		return err
	}
	return p.Close()
}

// rs485Config is the kernel's struct serial_rs485.
type rs485Config struct {
	flags uint32
	_     [7]uint32
}

// enableRS485 has the kernel raise RTS while it sends. A polarity and delays
// that the board's device tree has set are kept.
func enableRS485(fd int) error {
	const enabled, rtsOnSend, rtsAfterSend = 1, 2, 4
	var config rs485Config
	if err := rs485Ioctl(fd, unix.TIOCGRS485, &config); err != nil {
		return err
	}
	config.flags |= enabled
	if config.flags&rtsAfterSend == 0 {
		config.flags |= rtsOnSend
	}
	return rs485Ioctl(fd, unix.TIOCSRS485, &config)
}

func rs485Ioctl(fd int, request uintptr, config *rs485Config) error {
	_, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), request, uintptr(unsafe.Pointer(config)))
	if errno != 0 {
		return errno
	}
	return nil
}

// serialLink gives up its exclusive use of the port when it is closed.
type serialLink struct {
	Link
	// fd is -1 after Close, when its number may be another file's.
	fd int
}

func (l *serialLink) Close() error {
	if l.fd >= 0 {
		_ = unix.IoctlSetInt(l.fd, unix.TIOCNXCL, 0) // fails only if the device is gone
		l.fd = -1
	}
	return l.Link.Close()
}
