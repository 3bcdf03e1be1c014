package data

import (
	"context"
	"slices"
	"time"

	"meterhost/store/reading"
)

// A quantity's pace is the usual time between its readings.
const (
	// paceSteps is how many steps between values tell the pace.
	paceSteps = 5
	// firstPace stands in until a quantity has two values.
	firstPace   = 15 * time.Minute
	slowestPace = 24 * time.Hour
	// grace is for a slow bus, and for clocks that differ a little.
	grace = time.Minute
)

// Latest is what was last read of a meter. It is zero for a meter without readings.
type Latest struct {
	// Time and Serial are those of the newest reading.
	Time   time.Time
	Serial string
	Values []LatestValue
}

// LatestValue is the latest value of a quantity.
type LatestValue struct {
	Quantity string          `json:"quantity"`
	Kind     reading.Kind    `json:"kind"`
	Value    reading.Decimal `json:"value"`
	Unit     string          `json:"unit"`
	Time     time.Time       `json:"time"`
	// Stale is set if two newer values should have come by now.
	Stale bool `json:"stale"`
}

// Latest returns a meter's latest value of each quantity that matches the patterns, with
// times in the zone of now. Polls may read different quantities at different paces, so the
// newest reading need not have them all.
func (r Reader) Latest(ctx context.Context, site, meter string, patterns []string, now time.Time) (Latest, error) {
	newest, found, err := r.db.Latest(site, meter)
	if err != nil {
		return Latest{}, err
	}
	if !found {
		return Latest{}, ctx.Err()
	}
	quantities, err := r.db.Quantities(site, meter)
	if err != nil {
		return Latest{}, err
	}
	// A reading from the future, left by a wrong clock, must not hide the present.
	end := min(newest.Time.UnixMilli(), now.Add(grace).UnixMilli()) + 1
	search := latestSearch{db: r.db, site: site, meter: meter, newest: newest, end: end}

	latest := Latest{Time: newest.Time.In(now.Location()), Serial: newest.Serial}
	for _, q := range quantities {
		if !reading.Match(patterns, q.Name) {
			continue
		}
		number, recent, err := search.find(ctx, q.Name)
		if err != nil {
			return Latest{}, err
		}
		if len(recent) == 0 {
			continue
		}
		at := time.UnixMilli(recent[len(recent)-1].Time).In(now.Location())
		latest.Values = append(latest.Values, LatestValue{
			Quantity: q.Name,
			Kind:     q.Kind,
			Value:    number,
			Unit:     q.Unit,
			Time:     at,
			Stale:    now.Sub(at) > 2*pace(recent)+grace,
		})
	}
	return latest, ctx.Err()
}

// latestSearch finds one meter's last values before end.
type latestSearch struct {
	db          view
	site, meter string
	newest      reading.Reading
	end         int64
	// shared has the recent points of one quantity in the newest reading. Their times
	// serve for all quantities in it, which saves a look at the store for each.
	shared []reading.Point
}

// find returns a quantity's latest value, and points with the times of its last few.
func (s *latestSearch) find(ctx context.Context, quantity string) (reading.Decimal, []reading.Point, error) {
	number, inNewest := s.newest.Get(quantity)
	if inNewest && s.newest.Time.UnixMilli() < s.end {
		var err error
		if s.shared == nil {
			s.shared, err = s.db.Before(ctx, s.site, s.meter, quantity, s.end, paceSteps+1)
		}
		return number, s.shared, err
	}
	points, err := s.recent(ctx, quantity)
	if err != nil || len(points) == 0 {
		return reading.Decimal{}, nil, err
	}
	return points[len(points)-1].Number, points, nil
}

// recent returns a quantity's last few values. It looks back only so far, so that one
// that is no longer read does not cost a walk through years at every scrape.
func (s *latestSearch) recent(ctx context.Context, quantity string) ([]reading.Point, error) {
	var points []reading.Point
	for _, reach := range []time.Duration{5 * time.Minute, 2 * time.Hour, 8 * slowestPace} {
		var err error
		points, err = s.db.Points(ctx, s.site, s.meter, quantity, s.end-reach.Milliseconds(), s.end, points[:0])
		if err != nil {
			return nil, err
		}
		if len(points) > paceSteps {
			return points[len(points)-paceSteps-1:], nil
		}
	}
	return points, nil
}

// pace is the median step between points, which one outage does not move.
func pace(points []reading.Point) time.Duration {
	if len(points) < 2 {
		return firstPace
	}
	steps := make([]int64, len(points)-1)
	for i := range steps {
		steps[i] = points[i+1].Time - points[i].Time
	}
	slices.Sort(steps)
	median := steps[(len(steps)-1)/2]
	return time.Duration(min(median, slowestPace.Milliseconds())) * time.Millisecond
}
