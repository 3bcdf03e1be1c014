package transport

import (
	"errors"
	"io/fs"
	"syscall"

	"go.bug.st/serial"

	"meterhost/store/problem"
)

// mode is the line in the serial library's terms.
func (l Line) mode() *serial.Mode {
	mode := &serial.Mode{BaudRate: l.Baud, DataBits: l.DataBits, Parity: serial.NoParity, StopBits: serial.OneStopBit}
	switch l.Parity {
	case "even":
		mode.Parity = serial.EvenParity
	case "odd":
		mode.Parity = serial.OddParity
	}
	if l.StopBits == 2 {
		mode.StopBits = serial.TwoStopBits
	}
	return mode
}

// openError says why a port did not open, and what to do.
func openError(s Spec, err error) error {
	e := problem.New(problem.Unreachable, "cannot open %s (%w)", s, rootCause(err))
	switch {
	case errors.Is(err, fs.ErrNotExist) || hasPortCode(err, serial.PortNotFound):
		return e.WithHint("check that the adapter is plugged in; `meterhost ports` lists the ports")
	case errors.Is(err, fs.ErrPermission) || hasPortCode(err, serial.PermissionDenied):
		return e.WithHint("add the user to the port's group, usually dialout")
	case errors.Is(err, syscall.EBUSY) || errors.Is(err, syscall.EWOULDBLOCK) || hasPortCode(err, serial.PortBusy):
		return problem.New(problem.Unreachable, "%s is in use by another program", s.Address).
			WithHint("stop that program or, if it is a meterhost, give its --data folder to share the port")
	}
	return e.WithHint("check that it is a serial port and supports these settings")
}

func hasPortCode(err error, code serial.PortErrorCode) bool {
	e, ok := errors.AsType[*serial.PortError](err)
	return ok && e.Code() == code
}
