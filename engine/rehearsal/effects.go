package rehearsal

import (
	"context"
	"maps"
	"sync"

	"meterhost/engine/api"
	"meterhost/engine/host"
	"meterhost/engine/publish"
)

// Effects is what the scripts did to the world outside, or would have done.
type Effects struct {
	// Files counts the exports by path, and Requests the web requests that were not sent.
	Files    map[string]int
	Requests map[string]int
	// Targets would have been forwarded to.
	Targets []string
}

// maxRequests is how many different web requests are counted.
const maxRequests = 1000

// tally counts effects as they happen. The zero value is ready.
type tally struct {
	mu       sync.Mutex
	files    map[string]int
	requests map[string]int
}

func (t *tally) addFile(path string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.files == nil {
		t.files = map[string]int{}
	}
	t.files[path]++
}

func (t *tally) addRequest(request string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.requests == nil {
		t.requests = map[string]int{}
	}
	if len(t.requests) < maxRequests || t.requests[request] > 0 {
		t.requests[request]++
	}
}

func (r *Rehearsal) effects() Effects {
	var targets []string
	for _, site := range r.Sites() {
		for _, t := range site.Targets {
			targets = append(targets, t.Name())
		}
	}
	r.tally.mu.Lock()
	defer r.tally.mu.Unlock()
	return Effects{Files: maps.Clone(r.tally.files), Requests: maps.Clone(r.tally.requests), Targets: targets}
}

// idleForwarder stands for one that would send readings to a target.
type idleForwarder struct{ target string }

func forwardNothing(t publish.Target, _ publish.Config) host.Forwarder {
	return idleForwarder{t.Name()}
}

func (f idleForwarder) Status() api.TargetStatus {
	return api.TargetStatus{Name: f.target, State: api.Waiting}
}

func (idleForwarder) Drain(context.Context) error { return nil }

func (idleForwarder) Close() {}
