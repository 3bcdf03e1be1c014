//go:build !race

package process

import (
	"os"
	"syscall"
)

// limitProcess is the backstop for one allocation that is too large to wait for
// the next look. The kernel counts more than is in use, so its limit is wider. It
// also offers this process first when the machine runs out of memory.
func limitProcess(memory int64) {
	limit := uint64(2*memory + 256<<20)
	_ = syscall.Setrlimit(syscall.RLIMIT_DATA, &syscall.Rlimit{Cur: limit, Max: limit}) // a lower limit is set already
	_ = os.WriteFile("/proc/self/oom_score_adj", []byte("1000"), 0)                     // or /proc is hidden
}
