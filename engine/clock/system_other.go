//go:build !linux

package clock

import "time"

func (system) Suspended() time.Duration { return 0 }

// Synchronised is true, since machines that run Windows or macOS have a clock battery, and
// set their clocks unasked.
func (system) Synchronised() bool { return true }
