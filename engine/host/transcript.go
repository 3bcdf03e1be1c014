package host

import (
	"slices"
	"sync"

	"meterhost/engine/api"
)

// The most of a requested run's console that is kept for its command.
const (
	transcriptLines = 10_000
	transcriptBytes = 4 << 20
)

// transcripts gathers what the requested runs under way say and export. A site has at most one.
type transcripts struct {
	mu     sync.Mutex
	bySite map[string]*transcript
}

type transcript struct {
	api.JobResult
	bytes int
}

func (t *transcripts) begin(site string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.bySite == nil {
		t.bySite = map[string]*transcript{}
	}
	t.bySite[site] = &transcript{JobResult: api.JobResult{Site: site}}
}

func (t *transcripts) end(site string) api.JobResult {
	t.mu.Lock()
	defer t.mu.Unlock()
	result := t.bySite[site].JobResult
	delete(t.bySite, site)
	return result
}

func (t *transcripts) addLine(site string, line api.LogLine) {
	t.mu.Lock()
	defer t.mu.Unlock()
	run := t.bySite[site]
	if run == nil {
		return
	}
	if run.Omitted > 0 || len(run.Console) == transcriptLines || run.bytes+len(line.Text) > transcriptBytes {
		run.Omitted++
		return
	}
	run.bytes += len(line.Text)
	run.Console = append(run.Console, line)
}

func (t *transcripts) addExport(site, path string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if run := t.bySite[site]; run != nil && !slices.Contains(run.Exported, path) {
		run.Exported = append(run.Exported, path)
	}
}
