package billing

import (
	"cmp"
	"context"
	"math"
	"slices"

	"meterhost/store/reading"
)

// series names one counter and holds what is known of it besides its readings.
type series struct {
	limits
	site, meter, quantity string
	exclusions, exchanges []reading.Correction
}

// window is the readings of a range, with enough on either side that each is
// judged as it would be in the whole history. That holds once each margin ends
// in an uneventful stretch longer than the horizon.
type window struct {
	series
	source   Source
	points   []point
	excluded []ignored
	// All readings in [from, to) are loaded.
	from, to           int64
	atBeginning, atEnd bool
	// firstEvent and lastEvent bound the steps that need judging, or are 0.
	firstEvent, lastEvent int
	// fell is what fellTo said of probedValue.
	probed, fell bool
	probedValue  reading.Decimal
}

// maxMarginSize is where a margin stops growing, whatever it holds.
const maxMarginSize = 500_000

// load reads the window around [from, to), reusing the memory of into.
func (s series) load(ctx context.Context, source Source, from, to int64, into []point) (*window, error) {
	const pad = horizon + 3*hour // enough at once for a meter read every 15 minutes
	w := &window{series: s, source: source, from: from - pad, to: to + pad}
	points, err := source.Points(ctx, s.site, s.meter, s.quantity, w.from, w.to, into[:0])
	if err != nil {
		return nil, err
	}
	w.points = w.admit(points)
	for n := 4 * few; ; n = min(4*n, maxMarginSize/4) {
		w.findEvents()
		earlier, err := w.needsEarlier(ctx, from)
		later := w.needsLater(to)
		if err != nil || !earlier && !later {
			return w, err
		}
		if err := w.grow(ctx, earlier, later, n); err != nil {
			return nil, err
		}
	}
}

func (w *window) grow(ctx context.Context, earlier, later bool, n int) error {
	if earlier {
		more, err := w.source.Before(ctx, w.site, w.meter, w.quantity, w.from, n)
		if err != nil {
			return err
		}
		w.atBeginning = len(more) < n
		if len(more) > 0 {
			w.from = more[0].Time
			w.points = slices.Insert(w.points, 0, w.admit(more)...)
		}
	}
	if later {
		more, err := w.source.After(ctx, w.site, w.meter, w.quantity, w.to, n)
		if err != nil {
			return err
		}
		w.atEnd = len(more) < n
		if len(more) > 0 {
			w.to = more[len(more)-1].Time + 1
			w.points = append(w.points, w.admit(more)...)
		}
	}
	return nil
}

// admit sets the excluded readings aside.
func (w *window) admit(points []point) []point {
	for _, c := range w.exclusions {
		from := firstAt(points, c.From.UnixMilli())
		to := max(from, firstAt(points, max(c.To.UnixMilli(), c.From.UnixMilli()+1)))
		reason := "excluded"
		if c.Reason != "" {
			reason += ": " + c.Reason
		}
		kept := from
		for _, p := range points[from:to] {
			if c.Spares(w.meter, p.Time) {
				points[kept] = p
				kept++
			} else {
				w.excluded = append(w.excluded, ignored{p, reason})
			}
		}
		points = slices.Delete(points, kept, to)
	}
	return points
}

// recorded returns the recorded exchanges that lie in the window.
func (w *window) recorded() []reading.Correction {
	var within []reading.Correction
	for _, c := range w.exchanges {
		if t := c.From.UnixMilli(); (w.atBeginning || t >= w.from) && (w.atEnd || t < w.to) {
			within = append(within, c)
		}
	}
	return within
}

func (w *window) findEvents() {
	w.firstEvent, w.lastEvent = 0, 0
	mark := func(i int) {
		if w.firstEvent == 0 || i < w.firstEvent {
			w.firstEvent = i
		}
		w.lastEvent = max(w.lastEvent, i)
	}
	ordinaryRate, level := min(largeRate/w.scale, cmp.Or(w.maxRate, math.MaxFloat64)), 0.0
	for i := 1; i < len(w.points); i++ {
		a, b := &w.points[i-1], &w.points[i]
		if a.Serial != b.Serial {
			mark(i)
		}
		if a.Number == b.Number {
			continue
		}
		low, high := level, float(b.Number)
		level = high
		ordinary := low > 0 && high > low*(1+1e-12) && high-low <= ordinaryRate*float64(b.Time-a.Time)
		if !ordinary && (a.Number.IsZero() || below(*b, *a) || w.tooFast(*a, *b) || w.leaps(w.points, i, true)) {
			mark(i)
		}
	}
	for _, i := range [...]int{1, len(w.points) - 1} {
		if len(w.points) > 1 && w.suspicion(w.points, i, 0) != "" {
			mark(i)
		}
	}
	for _, c := range w.recorded() {
		mark(max(firstAt(w.points, c.From.UnixMilli()), 1))
	}
}

// calm is the length that an uneventful stretch must have, in time and then in
// readings. It is doubled around events, whose verdicts have their own context.
func (w *window) calm() (int64, int) {
	if w.firstEvent == 0 {
		return horizon, few + 1
	}
	return 2 * horizon, 2 * (few + 1)
}

func (w *window) needsEarlier(ctx context.Context, from int64) (bool, error) {
	margin := w.points[:firstAt(w.points, from)]
	if w.atBeginning || len(margin) == 0 || len(margin) >= maxMarginSize {
		return !w.atBeginning && len(margin) == 0, nil
	}
	length, readings := w.calm()
	n := firstAt(margin, margin[0].Time+length) + readings
	if n > len(margin) || w.firstEvent > 0 && w.firstEvent < n {
		return true, nil
	}
	hasSerial := func(p point) bool { return p.Serial != "" }
	if w.firstEvent > 0 && slices.IndexFunc(w.points, hasSerial) >= n {
		return true, nil // the first serial in sight may differ from one long ago
	}
	if !flat(margin[:n]) {
		return false, nil
	}
	if !w.probed || w.probedValue != margin[0].Number {
		var err error
		w.fell, err = w.fellTo(ctx, margin[0])
		if err != nil {
			return false, err
		}
		w.probed, w.probedValue = true, margin[0].Number
	}
	return w.fell, nil
}

func (w *window) needsLater(to int64) bool {
	first := firstAt(w.points, to)
	margin := w.points[first:]
	if w.atEnd || len(margin) == 0 || len(margin) >= maxMarginSize {
		return !w.atEnd && len(margin) == 0
	}
	length, readings := w.calm()
	last := margin[len(margin)-1]
	n := firstAt(margin, last.Time-length) - readings
	if n < 0 || w.lastEvent > first+n {
		return true
	}
	// A counter that has stood still since it fell may yet come back.
	return w.lastEvent > 0 && flat(margin[n:]) &&
		slices.ContainsFunc(w.points, func(p point) bool { return below(last, p) })
}
