// Package alarm tells people and scripts of failures. Incidents is the host's record of
// them, for the log and the status. A Board has one site's troubles, and the calls of
// onError and onRecover that its script is owed.
//
// It does not decide what a trouble is, and calls no script itself.
package alarm

import (
	"log/slog"
	"slices"
	"sync"

	"meterhost/engine/api"
	"meterhost/engine/clock"
	"meterhost/store/problem"
)

// Kind is the sort of thing that has failed. Scripts see it, so none is ever renamed.
type Kind string

// The kinds.
const (
	Meter  Kind = "meter"
	Poll   Kind = "poll"
	Bus    Kind = "bus"
	Job    Kind = "job"
	Script Kind = "script"
	Target Kind = "target"
	Store  Kind = "store"
	Clock  Kind = "clock"
)

// Subject is what has failed. The name is empty where there is only one of the kind.
type Subject struct {
	Kind Kind
	Name string
}

// Named returns the subject of this kind that has a name.
func (k Kind) Named(name string) Subject { return Subject{Kind: k, Name: name} }

// The subjects of which there is one.
var (
	TheStore = Subject{Kind: Store}
	TheClock = Subject{Kind: Clock}
)

// keptIncidents is how many the status shows.
const keptIncidents = 50

// Incidents has the recent errors of a host. It is safe for concurrent use.
type Incidents struct {
	clock clock.Clock
	log   *slog.Logger

	mu sync.Mutex
	// recent has the newest first.
	recent []api.Incident
	failed bool
}

// NewIncidents returns an empty record, which also writes each failure to a log.
func NewIncidents(c clock.Clock, log *slog.Logger) *Incidents {
	return &Incidents{clock: c, log: log}
}

// Fail records and logs a failure of a site or, with no name, of the host.
func (in *Incidents) Fail(site string, about Subject, err error) {
	in.mu.Lock()
	in.failed = true
	in.add(site, about, err)
	in.mu.Unlock()

	var attrs []any
	if site != "" {
		attrs = append(attrs, "site", site)
	}
	if about.Name != "" {
		attrs = append(attrs, string(about.Kind), about.Name)
	}
	attrs = append(attrs, "code", string(problem.CodeOf(err)), "error", err.Error())
	in.log.Error(string(about.Kind)+" failed", attrs...)
}

// Note records something that needs a look but has cost nothing. The caller logs it.
func (in *Incidents) Note(site string, about Subject, err error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.add(site, about, err)
}

// add puts an error first. One that comes again is counted.
func (in *Incidents) add(site string, about Subject, err error) {
	incident := api.Incident{
		Time:  in.clock.Now(),
		Site:  site,
		Kind:  string(about.Kind),
		Name:  about.Name,
		Error: problem.From(err),
		Count: 1,
	}
	earlier := slices.IndexFunc(in.recent, func(old api.Incident) bool {
		sameSubject := old.Site == site && old.Kind == incident.Kind && old.Name == incident.Name
		return sameSubject && old.Error.Code == incident.Error.Code
	})
	if earlier >= 0 {
		incident.Count += in.recent[earlier].Count
		in.recent = slices.Delete(in.recent, earlier, earlier+1)
	}
	others := in.recent[:min(len(in.recent), keptIncidents-1)]
	in.recent = slices.Insert(others, 0, incident)
}

// Recent returns the incidents, newest first, and never nil.
func (in *Incidents) Recent() []api.Incident {
	in.mu.Lock()
	defer in.mu.Unlock()
	return append([]api.Incident{}, in.recent...)
}

// AnyFailed reports whether Fail has ever been called.
func (in *Incidents) AnyFailed() bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.failed
}
