package billing

import (
	"fmt"
	"slices"
	"time"
)

// track is the readings of a counter that count, in runs that never fall.
type track struct {
	limits
	meter  string
	zone   *time.Location
	points []point
	runs   []run
	// These ascend in time.
	ignored  []ignored
	suspects []suspect
	// digits is the most decimal places that a value may keep, if its product with
	// the multiplier is to be exact.
	digits uint8
}

// run is points[first:last+1].
type run struct {
	first, last   int
	opens, closes runEdge
}

// runEdge is how a run begins or ends. The zero value is the end of the readings.
type runEdge struct {
	kind edgeKind
	note string
	// slack is how far off the time of a recorded reading may be.
	slack int64
}

type edgeKind int

const (
	// unknown: what was counted beyond the run's last reading is lost.
	unknown edgeKind = iota
	// recorded: the run's outermost point is a recorded final or first reading.
	recorded
	// rollover: the run goes on to the limit, or from zero.
	rollover
)

// track judges the window's readings.
func (w *window) track(zone *time.Location, digits uint8) *track {
	t := &track{limits: w.limits, meter: w.meter, zone: zone, ignored: w.excluded, digits: digits}
	if w.firstEvent == 0 { // nothing needs judging
		t.points = w.points
		t.runs = []run{{last: len(w.points) - 1}}
	} else {
		t.addMeters(w.points, exchanges(w.points, w.quantity, w.recorded()))
		t.findSuspects()
	}
	slices.SortFunc(t.ignored, byTime)
	return t
}

// addMeters adds the readings of each physical meter in turn.
func (t *track) addMeters(points []point, exchanges []exchange) {
	var before *exchange
	from := 0
	for i := range exchanges {
		after := &exchanges[i]
		t.addMeter(points[from:after.index], before, after)
		before = after
		from = after.index
	}
	t.addMeter(points[from:], before, nil)
}

// addMeter adds the readings of one physical meter, between two exchanges that
// may be nil.
func (t *track) addMeter(points []point, before, after *exchange) {
	j := judge{limits: t.limits, open: after == nil}
	points = j.sift(points)
	var opens, closes runEdge
	if before != nil {
		points, opens = j.beginAt(before, points)
	}
	if after != nil {
		points, closes = j.endAt(after, points)
	}
	t.ignored = append(t.ignored, j.ignored...)
	t.addRuns(points, opens, closes)
}

// beginAt puts an exchange's recorded first reading before the new meter's, if it fits them.
func (j *judge) beginAt(e *exchange, points []point) ([]point, runEdge) {
	if e.first == nil {
		return points, runEdge{note: e.describe() + ", first reading not recorded"}
	}
	points, fits := j.fitFirst(points, *e.first)
	if !fits {
		note := fmt.Sprintf("%s, but readings contradict the recorded first reading %s", e.describe(), e.first.Number)
		return points, runEdge{note: note}
	}
	edge := runEdge{kind: recorded, note: e.describe() + ", from its recorded first reading", slack: e.slack}
	return slices.Insert(points, 0, *e.first), edge
}

// endAt puts an exchange's recorded final reading after the old meter's, if it fits them.
func (j *judge) endAt(e *exchange, points []point) ([]point, runEdge) {
	if e.final == nil {
		return points, runEdge{note: e.describe() + ", final reading not recorded"}
	}
	points, fits := j.fitFinal(points, *e.final)
	if !fits {
		note := fmt.Sprintf("%s, but readings contradict the recorded final reading %s", e.describe(), e.final.Number)
		return points, runEdge{note: note}
	}
	edge := runEdge{kind: recorded, note: e.describe() + ", to its recorded final reading", slack: e.slack}
	return append(points, *e.final), edge
}

// addRuns adds one meter's judged readings, with a new run after each fall.
func (t *track) addRuns(points []point, opens, closes runEdge) {
	offset := len(t.points)
	for from := 0; from < len(points); {
		to := runEnd(points, from)
		r := run{first: offset + from, last: offset + to - 1, opens: opens, closes: closes}
		if to < len(points) {
			r.closes = t.fallTo(points, to)
		}
		t.runs = append(t.runs, r)
		opens = r.closes
		from = to
	}
	t.points = append(t.points, points...)
}

// fallTo tells whether the fall to points[i] is a roll-over or a reset.
func (t *track) fallTo(points []point, i int) runEdge {
	if t.wraps(points, i) {
		return runEdge{kind: rollover, note: "counter rolled over at " + t.rollover.String()}
	}
	by := formatTime(points[i].Time, t.zone)
	note := fmt.Sprintf("counter reset from %s to %s by %s", points[i-1].Number, points[i].Number, by)
	return runEdge{kind: unknown, note: note}
}
