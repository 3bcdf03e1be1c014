//go:build !linux || race

package process

// setKernelLimits sets none here. The race detector maps more than any limit allows.
func setKernelLimits(int64) {}
