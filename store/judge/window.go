package judge

import (
	"context"
	"math"
	"slices"
	"strings"

	"meterhost/store/reading"
)

// Source is where readings come from. Its results ascend in time.
type Source interface {
	// Points returns the points in [from, to), and may reuse the memory of into.
	Points(
		ctx context.Context, site, meter, quantity string, from, to int64, into []reading.Point,
	) ([]reading.Point, error)
	// Before returns the last n points before t.
	Before(ctx context.Context, site, meter, quantity string, t int64, n int) ([]reading.Point, error)
	// After returns the first n points at or after t.
	After(ctx context.Context, site, meter, quantity string, t int64, n int) ([]reading.Point, error)
}

// Counter is one counter of one meter, and what bears on it besides its readings.
type Counter struct {
	Limits
	site, meter, quantity string
	exclusions, exchanges []reading.Correction
	gauge                 gauge
}

// NewCounter takes all quantities that the meter has stored, by name, and corrections of its site.
func NewCounter(
	m reading.Meter, q *reading.Quantity, stored map[string]*reading.Quantity, corrections []reading.Correction,
) Counter {
	c := Counter{Limits: limitsOf(m, q), site: m.Site, meter: m.Name, quantity: q.Name, gauge: gaugeOf(q, stored)}
	for _, correction := range corrections {
		ours := correction.Meter == m.Name
		switch {
		case correction.Kind == reading.Exchange && ours:
			c.exchanges = append(c.exchanges, correction)
		case correction.Kind == reading.Exclusion && (ours || correction.Meter == ""):
			if reading.Match(correction.Quantities, q.Name) {
				c.exclusions = append(c.exclusions, correction)
			}
		}
	}
	return c
}

// Exclude sets aside the readings that a correction keeps out, and reuses their memory.
func (c Counter) Exclude(points []reading.Point) (kept []reading.Point, excluded []Ignored) {
	for _, correction := range c.exclusions {
		from := firstAt(points, correction.From.UnixMilli())
		to := max(from, firstAt(points, max(correction.To.UnixMilli(), correction.From.UnixMilli()+1)))
		reason := strings.TrimSuffix("excluded: "+correction.Reason, ": ")
		spared := from
		for _, p := range points[from:to] {
			if correction.Spares(c.meter, p.Time) {
				points[spared] = p
				spared++
			} else {
				excluded = append(excluded, Ignored{p, reason})
			}
		}
		points = slices.Delete(points, spared, to)
	}
	return points, excluded
}

// maxMargin is how many readings a window has at the most on either side of its range.
const maxMargin = 500_000

// window is the readings around a range. A margin of one horizon shows whether any fault
// reaches into the range. Only then is it widened, so that the fault is seen with its own
// surroundings.
type window struct {
	Counter
	ctx    context.Context
	source Source
	// err is the first failure of the source. What is judged after it is thrown away.
	err error

	// All readings in [from, to) are loaded.
	from, to int64
	points   []point
	excluded []Ignored
	columns  map[string][]point
}

// Load judges the readings in [from, to), as they would be judged in the whole history.
// The stories have more around them. They may use the memory that is given, which Load updates.
func (c Counter) Load(ctx context.Context, source Source, from, to int64, memory *[]reading.Point) ([]*Story, error) {
	const pad = horizon + 3*hour // enough at once for a meter that is read every few hours
	w := &window{Counter: c, ctx: ctx, source: source, from: from - pad, to: to + pad}
	w.points = w.admit(source.Points(ctx, c.site, c.meter, c.quantity, w.from, w.to, (*memory)[:0]))
	w.widen(from, to, horizon, func(margin []point) bool { return len(margin) > few })
	stories := w.judge()
	if !plain(stories) || w.serialUnknown() || w.standstillMayBeFault(from, to) {
		const wide = 3
		w.widen(from, to, wide*horizon, func(margin []point) bool { return Changes(margin, beginning) > wide*few })
		w.growWhile(w.serialUnknown, w.growBack)
		stories = w.judge()
	}
	*memory = w.points
	stories[0].Ignored = append(stories[0].Ignored, w.excluded...)
	slices.SortFunc(stories[0].Ignored, byTime)
	return stories, w.err
}

func plain(stories []*Story) bool {
	return len(stories) == 1 && len(stories[0].Runs) <= 1 && len(stories[0].Ignored) == 0
}

func (w *window) judge() []*Story {
	w.columns = nil
	recorded := slices.DeleteFunc(slices.Clone(w.exchanges), func(c reading.Correction) bool {
		return c.From.UnixMilli() < w.from || c.From.UnixMilli() >= w.to
	})
	return w.stories(w.points, recorded, w.stall)
}

// checked notes a failure of the source.
func (w *window) checked(points []point, err error) []point {
	if w.err == nil {
		w.err = err
	}
	return points
}

func (w *window) admit(points []point, err error) []point {
	kept, excluded := w.Exclude(w.checked(points, err))
	w.excluded = append(w.excluded, excluded...)
	return kept
}

func (w *window) before(t int64, n int) []point {
	return w.checked(w.source.Before(w.ctx, w.site, w.meter, w.quantity, t, n))
}

// column loads another quantity of the meter, once.
func (w *window) column(quantity string) []point {
	if w.columns == nil {
		w.columns = map[string][]point{}
	}
	if _, loaded := w.columns[quantity]; !loaded {
		w.columns[quantity] = w.checked(w.source.Points(w.ctx, w.site, w.meter, quantity, w.from, w.to, nil))
	}
	return w.columns[quantity]
}

// The ends of a window that has all readings on that side.
const (
	beginning int64 = math.MinInt64 / 2
	end       int64 = math.MaxInt64 / 2
)

// widen loads more until each margin has enough readings, and reaches a while beyond the
// one that is nearest to the range.
func (w *window) widen(from, to, while int64, enough func(margin []point) bool) {
	w.growWhile(func() bool {
		margin := w.points[:firstAt(w.points, from)]
		return !enough(margin) || margin[len(margin)-1].Time-w.from < while
	}, w.growBack)
	w.growWhile(func() bool {
		margin := w.points[firstAt(w.points, to):]
		return !enough(margin) || w.to-margin[0].Time < while
	}, w.growForward)
}

func (w *window) growWhile(needed func() bool, grow func(n int) (more bool)) {
	for n, had := 4*few, len(w.points); needed() && len(w.points)-had < maxMargin; n = min(4*n, maxMargin/4) {
		if !grow(n) || w.err != nil {
			return
		}
	}
}

func (w *window) growBack(n int) bool {
	more := w.before(w.from, n)
	w.from = beginning
	if len(more) == n {
		w.from = more[0].Time
	}
	w.points = slices.Insert(w.points, 0, w.admit(more, nil)...)
	return w.from != beginning
}

func (w *window) growForward(n int) bool {
	more, err := w.source.After(w.ctx, w.site, w.meter, w.quantity, w.to, n)
	w.to = end
	if len(more) == n {
		w.to = more[n-1].Time + 1
	}
	w.points = append(w.points, w.admit(more, err)...)
	return w.to != end
}

// Changes counts how often the value changes after a time.
func Changes(points []reading.Point, after int64) (count int) {
	for i := firstAt(points, after) + 1; i < len(points); i++ {
		if points[i].Number != points[i-1].Number {
			count++
		}
	}
	return count
}

// serialUnknown reports whether the first serial number in sight may differ from one before
// the window.
func (w *window) serialUnknown() bool {
	hasSerial := func(p point) bool { return p.Serial != "" }
	return w.from != beginning && slices.IndexFunc(w.points, hasSerial) > 0
}

// standstillMayBeFault looks at a standstill that reaches from the range out of the window.
// It probes instead of reading, since many counters stand still for years.
func (w *window) standstillMayBeFault(from, to int64) bool {
	earlier := w.points[:firstAt(w.points, from)]
	if w.from != beginning && len(earlier) > 0 && Changes(earlier, beginning) == 0 && w.fellTo(earlier[0]) {
		return true
	}
	later := w.points[firstAt(w.points, to):]
	if w.to == end || len(later) == 0 || Changes(later, beginning) > 0 {
		return false
	}
	latest := w.before(end, 1)
	return len(latest) > 0 && latest[0].Number != later[0].Number // only how it ends can tell
}

// fellTo reports whether the counter jumped to where it stands still at a reading. To cost
// the same on any history, it takes a few samples: the first readings, and ever later ones.
func (w *window) fellTo(still point) bool {
	const firstReadings, laterSamples = 256, 4
	differs := func(p point) bool { return p.Number != still.Number }
	samples := w.checked(w.source.After(w.ctx, w.site, w.meter, w.quantity, beginning, firstReadings))
	for i := 1; i <= laterSamples && len(samples) > 0; i++ {
		samples = append(samples, w.before(still.Time-(still.Time-samples[0].Time)>>i, 1)...)
	}
	other := beginning
	for _, p := range samples {
		if differs(p) && p.Time < still.Time {
			other = max(other, p.Time)
		}
	}
	// The standstill begins after other. Halving finds the step into it.
	for other != beginning {
		last := w.before(still.Time, 1)
		if len(last) == 0 || differs(last[0]) {
			return len(last) > 0 && !w.Plain(last[0], still)
		}
		still = last[0]
		middle := other + (still.Time-other)/2
		if probe := w.before(middle+1, 1); len(probe) > 0 && !differs(probe[0]) {
			still = probe[0]
		} else {
			other = middle
		}
	}
	return false
}
