package publish

import (
	"context"
	"errors"
	"slices"

	"meterhost/store"
	"meterhost/store/reading"
)

// A batch is all that a forwarder holds in memory. One request carries a part of
// it small enough to cross a slow link within sendTimeout.
const (
	batchReadings = 250
	requestValues = 2000
)

// batch is readings from the feed on their way to the target.
type batch struct {
	// selected are those that the target is to get. pending is the rest that it has yet to take.
	selected, pending []reading.Reading
	// end is the cursor behind the batch.
	end store.Cursor
}

// round sends all that is stored.
func (f *Forwarder) round(ctx context.Context) error {
	if err := f.connect(ctx); err != nil {
		return err
	}
	for more := true; more; {
		if !f.inBatch {
			readings, end, err := f.config.Store.Feed(ctx, f.config.Site, f.progress.Cursor, batchReadings)
			if err != nil {
				return err
			}
			if slices.Equal(end, f.progress.Cursor) {
				break
			}
			more = len(readings) == batchReadings
			selected := f.target.selected(readings)
			f.batch = batch{selected: selected, pending: selected, end: end}
			f.inBatch = true
		}
		if err := f.deliverBatch(ctx); err != nil {
			return err
		}
	}
	f.saveIfDue()
	return f.sink.idle(ctx)
}

func (f *Forwarder) deliverBatch(ctx context.Context) error {
	for len(f.batch.pending) > 0 {
		if err := f.deliver(ctx, requestSize(f.batch.pending)); err != nil {
			return err
		}
	}
	return f.finishBatch(ctx)
}

// requestSize returns how many of the readings go in the next request.
func requestSize(readings []reading.Reading) int {
	values := 0
	for i, r := range readings {
		values += len(r.Values)
		if values > requestValues {
			return max(i, 1)
		}
	}
	return len(readings)
}

// deliver sends up to n of the pending readings. If the target refuses them, it
// halves them until it has those that are to blame, and goes past these.
func (f *Forwarder) deliver(ctx context.Context, n int) error {
	limited, cancel := context.WithTimeout(ctx, sendTimeout)
	sent, err := f.sink.send(limited, f.batch.pending[:n])
	cancel()
	f.advance(sent, 0)
	refused, ok := errors.AsType[refusal](err)
	if !ok || ctx.Err() != nil {
		return err
	}
	n -= sent
	if refused.onlyFirst {
		n = 1
	}
	if n == 1 || refused.count > 0 {
		count := min(max(refused.count, 1), n)
		f.recordRefusal(f.batch.pending[:n], count, refused.error)
		f.advance(n-count, count)
		return nil
	}
	if err := f.deliver(ctx, n/2); err != nil {
		return err
	}
	return f.deliver(ctx, n-n/2)
}

// advance takes readings off the pending ones.
func (f *Forwarder) advance(sent, refused int) {
	f.batch.pending = f.batch.pending[sent+refused:]
	f.recordDelivery(sent, refused)
}

// finishBatch moves the cursor, and with it the dashboard, past a delivered batch.
func (f *Forwarder) finishBatch(ctx context.Context) error {
	if f.dashboard != nil {
		// The two are saved together, so Close must not come between them.
		if err := f.dashboard.observe(context.WithoutCancel(ctx), f.batch.selected); err != nil {
			return err
		}
	}
	f.progress.Cursor = f.batch.end
	f.progress.unsaved += max(len(f.batch.selected), 1)
	f.progress.moved = true
	f.recordCursor(f.batch.end)
	f.batch = batch{}
	f.inBatch = false
	if f.progress.unsaved >= saveReadings {
		f.save()
	}
	return nil
}
