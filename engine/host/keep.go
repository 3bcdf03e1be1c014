package host

import (
	"context"
	"slices"
	"time"

	"meterhost/engine/schedule"
	"meterhost/store"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// maxUndated bounds the values that wait for the clock, at 24 bytes each.
const maxUndated = 500_000

// undated has readings that were taken while the clock was known to be wrong. Once it
// is set, they get their true times from the time that has passed since.
type undated struct {
	readings []reading.Reading
	uptimes  []time.Duration
	values   int
	dropped  int
}

// uptime never steps, and unlike the elapsed time it runs on while the machine sleeps.
func (h *Host) uptime() time.Duration { return h.Clock.Elapsed() + h.Clock.Suspended() }

// keep stores polled readings, or holds them while the clock is wrong. Taken has the uptime
// at which each was complete. Their times are changed where they cannot stand.
func (h *Host) keep(readings []reading.Reading, taken []time.Duration) error {
	h.mu.Lock()
	now := h.look() // a step since the last tick must not reach the store unnoticed
	uptime := h.uptime()
	for i := range readings {
		// One that was stamped before a step gets the time that the clock would show now.
		expected := now.Add(taken[i] - uptime)
		if h.steppedAt > taken[i]-schedule.Slack && readings[i].Time.Sub(expected).Abs() > schedule.Slack {
			readings[i].Time = expected.Truncate(time.Millisecond)
		}
	}
	if !h.trusted {
		for _, r := range readings {
			h.undated.add(r, uptime-now.Sub(r.Time))
		}
		h.mu.Unlock()
		return nil
	}
	done := h.beginAppend(readings)
	h.mu.Unlock()
	defer done()
	return h.appendStamped(context.WithoutCancel(h.ctx), readings)
}

// beginAppend notes that readings with times from the present clock are on their way to
// the store, until done is called. It needs the mutex, and done takes it.
func (h *Host) beginAppend(stamped []reading.Reading) (done func()) {
	for _, r := range stamped {
		h.history.stamp(r.Site, r.Time)
	}
	h.appending++
	return func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		h.appending--
	}
}

// appendStamped stores readings whose times the host has given. Runs start on the same
// millisecond each time, so after the clock was set, a reading may find its very time
// taken. It then gets the next free one.
func (h *Host) appendStamped(ctx context.Context, readings []reading.Reading) error {
	err := h.opened.Append(ctx, readings)
	if problem.CodeOf(err) != problem.Conflict {
		return err
	}
	for i := range readings {
		for r := &readings[i]; h.contradicted(ctx, *r); {
			r.Time = r.Time.Add(time.Millisecond)
		}
	}
	return h.opened.Append(ctx, readings) // what is stored already adds nothing
}

// contradicted reports whether the meter has another number at a reading's time.
func (h *Host) contradicted(ctx context.Context, r reading.Reading) (found bool) {
	from := r.Time.Truncate(time.Millisecond)
	q := store.Query{Site: r.Site, Meters: []string{r.Meter}, From: from, To: from.Add(time.Millisecond)}
	_ = h.opened.Scan(ctx, q, func(stored reading.Reading) error { // Append meets the same error
		found = found || slices.ContainsFunc(r.Values, func(v reading.Value) bool {
			number, has := stored.Get(v.Quantity.Name)
			return has && number != v.Number
		})
		return nil
	})
	return found
}

func (u *undated) add(r reading.Reading, uptime time.Duration) {
	if u.values+len(r.Values) > maxUndated {
		u.dropped++
		return
	}
	u.readings = append(u.readings, r)
	u.uptimes = append(u.uptimes, uptime)
	u.values += len(r.Values)
}

// storeUndated stores the readings that have waited for the clock. If that has merely run
// past the floor, it is as wrong as before, and their times cannot be known. It needs
// the mutex.
func (h *Host) storeUndated(sight schedule.Sight) {
	u := h.undated
	h.undated = undated{}
	if sight.Step == 0 && !sight.Vouched {
		u = undated{dropped: u.dropped + len(u.readings)}
	}
	uptime := h.uptime()
	for i := range u.readings {
		u.readings[i].Time = sight.Now.Add(u.uptimes[i] - uptime)
	}
	h.Log.Info("the clock is believed again", "readings_stored", len(u.readings), "readings_dropped", u.dropped)
	if u.dropped > 0 {
		h.noteClock("", problem.New(problem.Failed, "%d readings were dropped while the clock was behind", u.dropped).
			WithHint("check the clock, and give the computer NTP or a clock battery"))
	}
	if len(u.readings) == 0 {
		return
	}
	done := h.beginAppend(u.readings)
	h.work.Go(func() {
		defer done()
		if err := h.appendStamped(context.WithoutCancel(h.ctx), u.readings); err != nil {
			h.mu.Lock()
			defer h.mu.Unlock()
			h.noteClock("", problem.New(problem.CodeOf(err), "the readings that waited for the clock: %w", err))
		}
	})
}
