//go:build !linux || race

package process

// limitProcess has no backstop here. The race detector maps more than any limit allows.
func limitProcess(int64) {}
