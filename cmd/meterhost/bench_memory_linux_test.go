package main

import (
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"meterhost/store"
)

// residentMemory is what a process has in RAM, in bytes.
type residentMemory struct {
	// heap is the anonymous memory, or RssAnon: Go's heap, its stacks and the runtime's own data.
	heap int64
	// store and binary are pages of mapped files, together RssFile. The kernel takes those back
	// when it is short of memory. Any shared libraries count as the binary.
	store  int64
	binary int64
}

// parseSmaps reads /proc/PID/smaps, which has a line for each mapping and then some with its sizes.
func parseSmaps(text string) residentMemory {
	var m residentMemory
	filePages := &m.binary
	for line := range strings.Lines(text) {
		key, rest, _ := strings.Cut(line, " ")
		startsMapping := !strings.HasSuffix(key, ":")
		switch {
		case startsMapping && strings.Contains(rest, "/"+store.FileName):
			filePages = &m.store
		case startsMapping:
			filePages = &m.binary
		case key == "Rss:":
			*filePages += parseKilobytes(rest)
		case key == "Anonymous:": // this is a part of Rss
			*filePages -= parseKilobytes(rest)
			m.heap += parseKilobytes(rest)
		}
	}
	return m
}

// parseKilobytes returns the bytes of a size such as "12 kB".
func parseKilobytes(text string) int64 {
	kilobytes, _ := strconv.ParseInt(strings.Fields(text)[0], 10, 64)
	return kilobytes * 1024
}

// memoryWatch keeps the peak of each kind of a process's memory. The kernel keeps only that of
// their sum, so they are sampled, and may miss a short spike. They need not peak at the same time.
type memoryWatch struct {
	pid int

	mu   sync.Mutex
	peak residentMemory
}

// watchMemory samples until the program ends.
func watchMemory(program *running) *memoryWatch {
	const interval = 100 * time.Millisecond
	w := &memoryWatch{pid: program.Process.Pid}
	go func() {
		for {
			select {
			case <-program.done:
				return
			case <-time.After(interval):
				w.sample()
			}
		}
	}()
	return w
}

// sample looks once more, and returns the peaks so far.
func (w *memoryWatch) sample() residentMemory {
	now := parseSmaps(procFile(w.pid, "smaps"))
	w.mu.Lock()
	defer w.mu.Unlock()
	w.peak.heap = max(w.peak.heap, now.heap)
	w.peak.store = max(w.peak.store, now.store)
	w.peak.binary = max(w.peak.binary, now.binary)
	return w.peak
}

// totalPeak is the kernel's own figure for all kinds together.
func (w *memoryWatch) totalPeak() int64 {
	line := regexp.MustCompile(`VmHWM:(.*)`).FindStringSubmatch(procFile(w.pid, "status"))
	return parseKilobytes(line[1])
}

func (w *memoryWatch) report(b *testing.B) {
	peak := w.sample()
	b.ReportMetric(float64(peak.heap)/1e6, "heap-MB")
	b.ReportMetric(float64(peak.store)/1e6, "mapped-store-MB")
	b.ReportMetric(float64(peak.binary)/1e6, "mapped-binary-MB")
	b.ReportMetric(float64(w.totalPeak())/1e6, "total-MB")
}

func TestTheBenchmarksTellKindsOfMemoryApart(t *testing.T) {
	const smaps = `00400000-01000000 r-xp 00000000 fe:01 17 /usr/bin/meterhost
Rss:                 100 kB
Anonymous:             0 kB
VmFlags: rd ex mr mw me
7f0000000000-7f0000100000 r--s 00000000 fe:01 18 /var/lib/meterhost/meterhost.db
Size:               1024 kB
Rss:                  64 kB
Anonymous:             0 kB
01000000-01100000 rw-p 00c00000 fe:01 17 /usr/bin/meterhost
Rss:                  20 kB
Anonymous:             8 kB
c000000000-c000400000 rw-p 00000000 00:00 0
Rss:                4000 kB
Anonymous:          4000 kB
AnonHugePages:      2048 kB
`
	want := residentMemory{heap: 4008 * 1024, store: 64 * 1024, binary: 112 * 1024}
	if got := parseSmaps(smaps); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}
