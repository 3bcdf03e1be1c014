package buses

import (
	"maps"
	"slices"
	"strings"

	"meterhost/engine/api"
	"meterhost/store/problem"
)

// Status returns the state of the buses, by name. Those with one name, as all on sim://
// have, count as one.
func (r *Registry) Status() []api.BusStatus {
	r.mu.Lock()
	open := slices.Collect(maps.Values(r.byKey))
	r.mu.Unlock()
	slices.SortFunc(open, func(a, b *Bus) int { return strings.Compare(a.Name, b.Name) })

	statuses := []api.BusStatus{}
	for i, b := range open {
		if i > 0 && open[i-1].Name == b.Name {
			statuses[len(statuses)-1].Health.Add(b.Health())
		} else {
			statuses = append(statuses, api.BusStatus{Name: b.Name, Health: b.Health()})
		}
		if err := b.Trouble(); err != nil {
			statuses[len(statuses)-1].Error = problem.From(err)
		}
	}
	return statuses
}

// Troubles returns the buses that need attention, and why.
func (r *Registry) Troubles() map[*Bus]error {
	r.mu.Lock()
	defer r.mu.Unlock()
	troubles := map[*Bus]error{}
	for _, b := range r.byKey {
		if err := b.Trouble(); err != nil {
			troubles[b] = err
		}
	}
	return troubles
}
