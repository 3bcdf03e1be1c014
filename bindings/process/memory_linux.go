//go:build !race

package process

import (
	"os"
	"syscall"
)

// setKernelLimits stops an allocation that is too large to wait for watchMemory's
// next check. It also offers this process first when the machine runs out of memory.
func setKernelLimits(memory int64) {
	// The kernel counts more than is in use, so its limit is wider.
	const headroom = 256 << 20
	limit := uint64(2*memory + headroom)
	// This fails only if a lower limit is set already.
	_ = syscall.Setrlimit(syscall.RLIMIT_DATA, &syscall.Rlimit{Cur: limit, Max: limit})

	const killFirst = "1000"
	_ = os.WriteFile("/proc/self/oom_score_adj", []byte(killFirst), 0) // a service may have /proc hidden
}
