package billing

import (
	"context"
	"slices"
)

// fellTo reports whether a counter that stands still at p may have come there
// from above. It probes instead of reading, since many stand still for years.
func (w *window) fellTo(ctx context.Context, p point) (bool, error) {
	for since := p.Time; ; {
		start, found, err := w.standstillStart(ctx, p, since)
		if err != nil || !found {
			return false, err
		}
		until := min(start+horizon, since)
		before, err := w.source.Points(ctx, w.site, w.meter, w.quantity, start-2*horizon, until, nil)
		if err == nil && len(before) < 2*few {
			before, err = w.source.Before(ctx, w.site, w.meter, w.quantity, start, 2*few)
		}
		if err != nil || len(before) == 0 {
			return false, err
		}
		// Zeros may hide anything.
		wasHigher := slices.ContainsFunc(before, func(q point) bool { return below(p, q) })
		if wasHigher || before[0].Number.IsZero() && !p.Number.IsZero() {
			return true, nil
		}
		if before[0].Number != p.Number {
			return false, nil
		}
		since = before[0].Time // a dip within the standstill
	}
}

// standstillStart finds a time at which the counter had p's value, within the
// horizon of one at which it had another. There is none if it always had it.
func (w *window) standstillStart(ctx context.Context, p point, same int64) (int64, bool, error) {
	other, found, err := w.source.OtherBefore(ctx, w.site, w.meter, w.quantity, same, p.Number)
	for found && err == nil && same-other > horizon {
		t := other + (same-other)/2
		var probe []point
		probe, err = w.source.Before(ctx, w.site, w.meter, w.quantity, t, 1)
		if len(probe) > 0 && probe[0].Number == p.Number {
			same = probe[0].Time
		} else {
			other = t
		}
	}
	return same, found, err
}
