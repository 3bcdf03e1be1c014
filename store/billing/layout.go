package billing

import (
	"maps"
	"slices"
	"time"

	"meterhost/store/reading"
)

// Layout is what a writer must know of a query's rows before the first.
type Layout struct {
	// Tags are the names of the meters' tags, sorted.
	Tags       []string            `json:"tags"`
	Quantities []*reading.Quantity `json:"quantities"`
	Peak       bool                `json:"peak"`
}

// Describe checks a query as Run does, and returns the layout of its rows.
func Describe(source Source, q Query, now time.Time) (Layout, error) {
	s, err := q.parse()
	if err != nil {
		return Layout{}, err
	}
	accounts, err := s.plan(source, now)
	if err != nil {
		return Layout{}, err
	}
	layout := Layout{Peak: s.Peak}
	tags := map[string]string{}
	for _, a := range accounts {
		maps.Copy(tags, a.meter.Tags)
		listed := slices.ContainsFunc(layout.Quantities, func(q *reading.Quantity) bool { return *q == *a.quantity })
		if !listed {
			layout.Quantities = append(layout.Quantities, a.quantity)
		}
	}
	layout.Tags = slices.Sorted(maps.Keys(tags))
	return layout, nil
}
