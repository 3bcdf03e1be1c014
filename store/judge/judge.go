// Package judge decides which readings of a counter count, for bills and dashboards alike.
//
// Readings that are out of order can be told as more than one story: a fall may be a false
// reading, a reset or a roll-over. The package returns every story that is believable, the
// likeliest first. A figure is certain only if all of them agree on it.
//
// One bound on the counter's rate, and its own pace, say what is believable (limits.go,
// history.go). The readings are split by physical meter (serials.go, exchange.go). Then each
// meter's falls are explained (falls.go), and its rises and standstills (rises.go, power.go).
// window.go loads enough around a range that no verdict depends on the range.
//
// docs/billing.md has the rules for users. Times are Unix milliseconds. Floats serve only
// to judge, and no figure comes from one. The package knows no periods, rows or meters' sums.
package judge

import (
	"cmp"
	"slices"

	"meterhost/store/reading"
)

type point = reading.Point

// Story is one way to tell what a counter did. Its lists ascend in time.
type Story struct {
	// Points are the readings that count, and Runs divides them.
	Points  []reading.Point
	Runs    []Run
	Ignored []Ignored
	// Doubts says where it differs from the first story, and is empty in that.
	Doubts []Doubt
}

// Run is the points from First to Last, over which the counter went on without a break.
type Run struct {
	First, Last   int
	Opens, Closes Edge
}

// Edge is how a run begins or ends.
type Edge struct {
	Kind EdgeKind
	// Time is when that happened, at the latest.
	Time int64
	// Detail tells of it with values and serial numbers.
	Detail string
}

// EdgeKind says what is known beyond a run's outermost point.
type EdgeKind int

// The kinds of edge. Only at the last two is nothing lost.
const (
	// NoReadings is the beginning or end of the readings.
	NoReadings EdgeKind = iota
	Reset
	Exchange
	// Contradicted is an exchange whose recorded reading does not fit the stored ones.
	Contradicted
	// Recorded is an exchange whose final or first reading is the outermost point.
	Recorded
	// Rollover goes on to the limit, or from zero.
	Rollover
)

// Ignored is a reading that does not count.
type Ignored struct {
	reading.Point
	Reason string
}

// Doubt is a stretch of time about which a story differs from the first.
type Doubt struct {
	From, To int64
	// Event is what the readings show, such as "the counter leapt", and At the first of them.
	Event string
	At    reading.Point
	// If is what the story assumes, such as "the meter was exchanged".
	If string
	// Extra is what the story counts in that time beyond its points.
	Extra reading.Decimal
	// Minor says that the stories differ only in which readings they leave out.
	Minor bool
}

// teller tells one story.
type teller struct {
	Counter
	stall stallFinder
	// way is which explanation it takes for each fall that has so many, and doubting says
	// that it takes the second view of each rise and standstill.
	way      int
	doubting bool

	story Story
	// ways is the most explanations that a fall had, and doubts says that there is a second view.
	ways   int
	doubts bool
}

// Stories judges some readings of a counter, with no other evidence. It does not change them.
func (c Counter) Stories(points []reading.Point) []*Story {
	return c.stories(points, nil, noStall)
}

func (c Counter) stories(points []point, recorded []reading.Correction, stall stallFinder) []*Story {
	points, foreign := dropForeign(points)
	exchanges := c.findExchanges(points, recorded)
	tell := func(way int, doubting bool) *teller {
		t := &teller{Counter: c, stall: stall, way: way, doubting: doubting}
		t.story.Ignored = slices.Clone(foreign)
		t.tell(points, exchanges)
		return t
	}
	first := tell(0, false)
	all := []*Story{&first.story}
	if first.doubts {
		all = append(all, &tell(0, true).story)
	}
	for way, ways := 1, first.ways; way < ways; way++ {
		other := tell(way, false)
		all = append(all, &other.story)
		ways = max(ways, other.ways) // one fall's explanation bears on the next one's
	}
	return all
}

func (t *teller) tell(points []point, exchanges []exchange) {
	var before *exchange
	from := 0
	for i := range exchanges {
		after := &exchanges[i]
		t.addMeter(points[from:after.index], before, after)
		before = after
		from = after.index
	}
	t.addMeter(points[from:], before, nil)
	slices.SortFunc(t.story.Ignored, byTime)
	slices.SortStableFunc(t.story.Doubts, func(a, b Doubt) int { return cmp.Compare(a.To, b.To) })
}

func byTime(a, b Ignored) int { return cmp.Compare(a.Time, b.Time) }

// doubt notes a second view of something, and reports whether this story takes it.
func (t *teller) doubt(d Doubt) bool {
	t.doubts = true
	if t.doubting {
		t.story.Doubts = append(t.story.Doubts, d)
	}
	return t.doubting
}

// choose notes that there are some ways to go on, and returns the one that this story takes.
func (t *teller) choose(ways int) int {
	t.ways = max(t.ways, ways)
	return min(t.way, ways-1)
}

func (t *teller) ignore(points []point, reason string) {
	for _, p := range points {
		t.story.Ignored = append(t.story.Ignored, Ignored{p, reason})
	}
}

// addMeter adds the readings of one physical meter, between two exchanges that may be nil.
func (t *teller) addMeter(points []point, before, after *exchange) {
	points, falls := t.explainFalls(points)
	points, opens := t.beginAt(before, points)
	points, closes := t.endAt(after, points)
	if len(points) == 0 {
		return
	}
	h := newHistory(t.Limits, points)
	defer h.release()
	if kept := t.dropStrays(h, opens, closes); len(kept) < len(points) {
		h = newHistory(t.Limits, kept)
	}
	if opens.Kind == Recorded {
		h.levels[0].until -= before.slack
	}
	if closes.Kind == Recorded {
		h.levels[len(h.levels)-1].from += after.slack
	}
	t.addRuns(t.judgeRises(h, falls), falls, opens, closes)
}

// addRuns begins a new run after each reset and roll-over.
func (t *teller) addRuns(points []point, falls fallKinds, opens, closes Edge) {
	s := &t.story
	offset := len(s.Points)
	first := 0
	for i := 1; i < len(points) && len(falls) > 0; i++ {
		edge, breaks := t.edgeOf(falls[points[i].Time], points[i-1], points[i])
		if breaks {
			s.Runs = append(s.Runs, Run{offset + first, offset + i - 1, opens, edge})
			opens = edge
			first = i
		}
	}
	s.Runs = append(s.Runs, Run{offset + first, offset + len(points) - 1, opens, closes})
	if offset == 0 {
		s.Points = slices.Clip(points) // most counters have one meter, and need no copy
	} else {
		s.Points = append(s.Points, points...)
	}
}
