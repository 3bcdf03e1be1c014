package publish

import (
	"cmp"
	"slices"

	"meterhost/store/judge"
	"meterhost/store/reading"
)

// witnesses is how often a counter must have moved on before a break or a doubt is acted on.
const witnesses = 2

// point is a reading.Point as it is saved.
type point struct {
	Time   int64           `json:"t"`
	Number reading.Decimal `json:"n"`
	Serial string          `json:"s,omitempty"`
}

// counter turns a meter's counter into a total that only rises. Home Assistant books any
// rise of such a sensor as consumption, and after any fall the whole new value, and takes
// nothing back. So the total grows by the least that any believable story allows.
type counter struct {
	// Good is the last value believed, for which Total stands. Waiting is a later one that is not yet.
	Good    *point          `json:"good,omitempty"`
	Waiting *point          `json:"waiting,omitempty"`
	Total   reading.Decimal `json:"total"`
	// Since is when the total last ran on without a step. What came before is settled.
	Since int64 `json:"since,omitempty"`
}

// latest returns the last point that was added, if any.
func (c *counter) latest() *point {
	if c.Waiting != nil {
		return c.Waiting
	}
	return c.Good
}

// redate moves the past to before a time, after the clock was set back.
func (c *counter) redate(before int64) {
	c.Waiting = nil
	c.Since = 0
	if c.Good != nil {
		c.Good.Time = before - 1
	}
}

// add takes the next value. Where that needs judging, it calls stored for the readings from
// around a time until this one. It reports whether the total went on without a step.
func (c *counter) add(
	p point, rules judge.Counter, multiplier reading.Decimal, stored func(around int64) ([]reading.Point, error),
) (skipped bool, _ error) {
	previous := c.latest()
	if p.Number.Sign() < 0 || previous != nil && p.Time <= previous.Time {
		return false, nil
	}
	from := cmp.Or(c.Good, previous)
	inDoubt := from != previous
	if previous == nil || inDoubt && previous.Number == p.Number && previous.Serial == p.Serial {
		c.Waiting = &p
		return false, nil
	}
	rise, certain := p.Number.Sub(from.Number), true
	if inDoubt || !rules.Plain(reading.Point(*from), reading.Point(p)) {
		points, err := stored(from.Time)
		if err != nil {
			return false, err
		}
		rise, skipped, certain = leastRise(c.course(points, *from, p), *from, rules)
	}
	if !certain {
		c.Waiting = &p
		return false, nil
	}
	if c.Good == nil {
		rise = p.Number
	}
	if skipped {
		c.Since = p.Time
	} else {
		p.Serial = cmp.Or(p.Serial, from.Serial) // so that another meter's is still noticed
	}
	c.Total = c.Total.Add(rise.Mul(multiplier))
	c.Good = &p
	c.Waiting = nil
	return skipped, nil
}

// course returns the stored readings that are not settled, with two that the store may lack.
func (c *counter) course(stored []reading.Point, from, last point) []reading.Point {
	points := slices.DeleteFunc(stored, func(p reading.Point) bool {
		return p.Time < c.Since || p.Time == from.Time || p.Time >= last.Time
	})
	points = append(points, reading.Point(from), reading.Point(last))
	slices.SortFunc(points, func(a, b reading.Point) int { return cmp.Compare(a.Time, b.Time) })
	return points
}

// leastRise judges the readings from one of them to the last.
func leastRise(points []reading.Point, from point, rules judge.Counter) (least reading.Decimal, skipped, certain bool) {
	last := points[len(points)-1]
	for i, story := range rules.Stories(points) {
		rise, upset := riseSince(from, story, rules.Rollover)
		if !lastCounts(points, story, from, rules) || upset != 0 && judge.Changes(story.Points, upset) < witnesses {
			return least, false, false
		}
		if i == 0 || rise.Cmp(least) < 0 {
			least = rise
			skipped = upset != 0 && rise != last.Number.Sub(from.Number)
		}
	}
	return least, skipped, least.Sign() >= 0
}

// lastCounts reports whether a story ends on the last reading. While readings are ignored, the
// bound allows ever more. So the first after several of them must be near, or wait for another.
func lastCounts(points []reading.Point, story *judge.Story, from point, rules judge.Counter) bool {
	counts := func(p reading.Point) bool { return slices.Contains(story.Points, p) }
	last := len(points) - 1
	from.Time = points[last-1].Time
	isNear := rules.Plain(reading.Point(from), points[last])
	return counts(points[last]) && (isNear || slices.ContainsFunc(points[max(last-2, 0):last], counts))
}

// riseSince returns what a story counts after a reading, and the time of its latest break
// or doubt since then, or 0.
func riseSince(from point, story *judge.Story, rollover reading.Decimal) (rise reading.Decimal, upset int64) {
	start := from.Number
	for _, run := range story.Runs {
		if run.Closes.Kind != judge.NoReadings && run.Closes.Time <= from.Time {
			continue
		}
		if first := story.Points[run.First]; first.Time > from.Time && run.Opens.Kind != judge.Rollover {
			start = first.Number
			upset = first.Time
		}
		end := story.Points[run.Last].Number
		if run.Closes.Kind == judge.Rollover {
			end = rollover
		}
		rise = rise.Add(end.Sub(start))
		start = reading.Decimal{}
	}
	for _, doubt := range story.Doubts {
		if doubt.To > from.Time && !doubt.Minor {
			rise = rise.Add(doubt.Extra)
			upset = max(upset, doubt.To)
		}
	}
	return rise, upset
}
