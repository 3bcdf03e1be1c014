package billing

import (
	"cmp"
	"context"
	"slices"

	"meterhost/store/judge"
	"meterhost/store/reading"
)

// joined gives the readings under several names as one meter's. Of two at the same time, that
// under the earlier name in the list counts.
type joined struct {
	source judge.Source
	names  []string
}

func (j joined) merge(read func(name string) ([]reading.Point, error)) ([]reading.Point, error) {
	var all []reading.Point
	for _, name := range j.names {
		points, err := read(name)
		if err != nil {
			return nil, err
		}
		all = append(all, points...)
	}
	slices.SortStableFunc(all, func(a, b reading.Point) int { return cmp.Compare(a.Time, b.Time) })
	return slices.CompactFunc(all, func(a, b reading.Point) bool { return a.Time == b.Time }), nil
}

func (j joined) Points(
	ctx context.Context, site, _, quantity string, from, to int64, _ []reading.Point,
) ([]reading.Point, error) {
	return j.merge(func(name string) ([]reading.Point, error) {
		return j.source.Points(ctx, site, name, quantity, from, to, nil)
	})
}

func (j joined) Before(ctx context.Context, site, _, quantity string, t int64, n int) ([]reading.Point, error) {
	all, err := j.merge(func(name string) ([]reading.Point, error) {
		return j.source.Before(ctx, site, name, quantity, t, n)
	})
	return all[max(len(all)-n, 0):], err
}

func (j joined) After(ctx context.Context, site, _, quantity string, t int64, n int) ([]reading.Point, error) {
	all, err := j.merge(func(name string) ([]reading.Point, error) {
		return j.source.After(ctx, site, name, quantity, t, n)
	})
	return all[:min(len(all), n)], err
}

// underLatestNames returns a correction as if it had been made under today's names.
func underLatestNames(c reading.Correction, successors reading.Successors) reading.Correction {
	c.Meter = successors.Latest(c.Meter)
	if len(successors) == 0 || len(c.Times) == 0 {
		return c
	}
	times := map[string][]int64{}
	for name, own := range c.Times {
		name = successors.Latest(name)
		times[name] = slices.Sorted(slices.Values(slices.Concat(times[name], own)))
	}
	c.Times = times
	return c
}
