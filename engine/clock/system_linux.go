package clock

import (
	"time"

	"golang.org/x/sys/unix"
)

func (system) Suspended() time.Duration {
	var awake, total unix.Timespec
	if err := unix.ClockGettime(unix.CLOCK_MONOTONIC, &awake); err != nil {
		return 0
	}
	if err := unix.ClockGettime(unix.CLOCK_BOOTTIME, &total); err != nil {
		return 0
	}
	return time.Duration(total.Nano() - awake.Nano())
}

func (system) Synchronised() bool {
	state, err := unix.Adjtimex(&unix.Timex{}) // with no mode set, it only reads
	return err == nil && state != unix.TIME_ERROR
}
