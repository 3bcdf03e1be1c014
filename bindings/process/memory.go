package process

import (
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// memoryExit is the exit status of a child that passed its memory limit.
const memoryExit = 3

// limitMemory fits this process to a limit in bytes.
func limitMemory(limit int64) {
	const largestStack = 64 << 20
	debug.SetMemoryLimit(limit * 3 / 4) // so that garbage alone never reaches the limit
	debug.SetMaxStack(int(min(limit/4, largestStack)))
	setKernelLimits(limit)
}

// watchMemory ends the process if it passes its limit before stop is called. goja
// has no limit of its own, and cannot be interrupted inside a built-in function.
func watchMemory(limit int64) (stop func()) {
	const every = 10 * time.Millisecond
	done := make(chan struct{})
	// Most runs end before the first check, and then cost no more than a timer.
	firstCheck := time.AfterFunc(every, func() {
		ticker := time.NewTicker(every)
		defer ticker.Stop()
		for {
			exitIfOver(limit)
			select {
			case <-ticker.C:
			case <-done:
				return
			}
		}
	})
	return func() {
		close(done)
		if hasFired := !firstCheck.Stop(); hasFired {
			exitIfOver(limit)
		}
	}
}

func exitIfOver(limit int64) {
	samples := []metrics.Sample{
		{Name: "/memory/classes/total:bytes"},
		{Name: "/memory/classes/heap/released:bytes"},
	}
	metrics.Read(samples)
	mapped, released := samples[0].Value.Uint64(), samples[1].Value.Uint64()
	if mapped-released > uint64(limit) {
		os.Exit(memoryExit)
	}
}
