package transport

import (
	"fmt"
	"strings"
	"time"
)

// Line is how characters go over a serial line.
type Line struct {
	Baud     int
	DataBits int
	Parity   string // none, even or odd
	StopBits int
}

func (l Line) String() string {
	return fmt.Sprintf("%d %d%s%d", l.Baud, l.DataBits, strings.ToUpper(l.Parity[:1]), l.StopBits)
}

// Time returns how long n characters take. A line with no baud rate takes none.
func (l Line) Time(n int) time.Duration {
	if l.Baud == 0 {
		return 0
	}
	const startBit = 1
	bits := startBit + l.DataBits + l.StopBits
	if l.Parity != "none" {
		bits++
	}
	return time.Duration(n*bits) * time.Second / time.Duration(l.Baud)
}
