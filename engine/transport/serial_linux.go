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
	// The port is opened twice, and a link could be turned in between.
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
	link := &port{Link: NewStream(file), fd: fd}
	info, err := file.Stat()
	if err != nil {
		link.Close()
		return nil, openError(s, err)
	}
	return placedLink{link, deviceNumber(info)}, nil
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

func claim(fd int, device string, s Spec) error {
	// TIOCEXCL does not stop root. The lock does, and it comes first so that a
	// refused opener has not changed the owner's line settings.
	err := unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB)
	if err == nil {
		err = setUp(device, s.Line)
	}
	if err == nil {
		err = unix.IoctlSetInt(fd, unix.TIOCEXCL, 0)
	}
	if err != nil {
		return openError(s, err)
	}
	if s.RS485 {
		if err := enableRS485(fd); err != nil {
			_ = unix.IoctlSetInt(fd, unix.TIOCNXCL, 0) // the error below is the one to tell
			return problem.New(problem.Unreachable, "%s has no RS-485 direction control (%w)", s.Address, err).
				WithHint("remove rs485=true; USB adapters switch direction by themselves")
		}
	}
	return nil
}

// setUp applies the line settings, which last while any descriptor is open.
func setUp(device string, line Line) error {
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	p, err := serial.Open(device, line.mode())
	if err != nil {
		return err
	}
	return p.Close()
}

// enableRS485 has the kernel raise RTS while it sends. A polarity and delays
// that the board's device tree has set are kept.
func enableRS485(fd int) error {
	const enabled, rtsOnSend, rtsAfterSend = 1, 2, 4
	var config [8]uint32 // struct serial_rs485, flags first
	ioctl := func(request uintptr) error {
		if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), request, uintptr(unsafe.Pointer(&config))); errno != 0 {
			return errno
		}
		return nil
	}
	if err := ioctl(unix.TIOCGRS485); err != nil {
		return err
	}
	if config[0] |= enabled; config[0]&rtsAfterSend == 0 {
		config[0] |= rtsOnSend
	}
	return ioctl(unix.TIOCSRS485)
}

type port struct {
	Link
	fd int
}

func (p *port) Close() error {
	if p.fd >= 0 {
		_ = unix.IoctlSetInt(p.fd, unix.TIOCNXCL, 0) // fails only if the device is gone
		p.fd = -1
	}
	return p.Link.Close()
}
