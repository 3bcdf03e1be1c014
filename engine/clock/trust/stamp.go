package trust

import (
	"context"
	"slices"
	"time"

	"meterhost/engine/clock"
	"meterhost/store"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// Uptime never steps, and unlike the elapsed time it runs on while the machine sleeps.
func Uptime(c clock.Clock) time.Duration { return c.Elapsed() + c.Suspended() }

// StorePolled stores readings that have just been taken. While the clock is wrong it holds
// them instead, and dated is false. Uptimes says when each was complete. It changes their
// times where those cannot stand.
func (k *Keeper) StorePolled(readings []reading.Reading, uptimes []time.Duration) (dated bool, _ error) {
	if !k.datePolled(readings, uptimes) {
		return false, nil
	}
	defer k.endAppend()
	return true, appendStamped(context.Background(), k.store, readings)
}

// datePolled begins an append, unless it reports that the readings have to wait.
func (k *Keeper) datePolled(readings []reading.Reading, uptimes []time.Duration) (dated bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	now := k.look() // a step since the last look must not reach the store unnoticed
	uptime := Uptime(k.config.Clock)
	for i := range readings {
		// One that was stamped before a step gets the time that the clock would show now.
		expected := now.Add(uptimes[i] - uptime)
		steppedSince := k.steppedAt > uptimes[i]-Slack
		if steppedSince && readings[i].Time.Sub(expected).Abs() > Slack {
			readings[i].Time = expected.Truncate(time.Millisecond)
		}
	}
	if k.latest.Trusted {
		k.beginAppend(readings)
		return true
	}
	for _, r := range readings {
		k.undated.add(r, uptime-now.Sub(r.Time))
	}
	return false
}

// Recording is a script's readings, with their times settled.
type Recording struct {
	// Fresh are those that have just been taken, unlike those from a log or a file.
	Fresh []reading.Reading

	keeper *Keeper
	all    []reading.Reading
	// movable says that the Keeper has given all their times, so each may be moved a little.
	movable bool
}

// BeginRecording fills in and checks the times of a script's readings. Those that are fresh
// get the protection from a wrong clock that polled ones have. The caller must call Store.
func (k *Keeper) BeginRecording(readings []reading.Reading) (*Recording, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	watching := k.watch != nil
	now := k.config.Clock.Now()
	if watching {
		now = k.look()
	}
	if !k.latest.Trusted {
		return nil, k.behindError()
	}
	anyTimeGiven := slices.ContainsFunc(readings, func(r reading.Reading) bool { return !r.Time.IsZero() })
	recording := &Recording{keeper: k, all: readings, movable: !anyTimeGiven && k.history.doubts(now)}
	for i := range readings {
		r := &readings[i]
		if r.Time.IsZero() {
			r.Time = now
		}
		if r.Time.After(now.Add(24 * time.Hour)) {
			const text = "the reading of %s lies in the future, at %s"
			return nil, problem.Invalidf(text, r.Meter, r.Time.Format(time.RFC3339))
		}
		if watching && k.history.misdated(r.Site, r.Time) {
			const text = "the reading of %s has its time from a clock that has just been set"
			return nil, problem.New(problem.Failed, text, r.Meter).WithHint("read the meter again")
		}
		if watching && now.Sub(r.Time).Abs() <= Slack {
			recording.Fresh = append(recording.Fresh, *r)
		}
	}
	k.beginAppend(recording.Fresh)
	return recording, nil
}

// Store stores the readings.
func (r *Recording) Store(ctx context.Context, db *store.Store) error {
	defer r.keeper.endAppend()
	if r.movable {
		return appendStamped(ctx, db, r.all)
	}
	return db.Append(ctx, r.all)
}

// beginAppend notes that readings with times from the present clock are on their way to
// the store. It needs the mutex.
func (k *Keeper) beginAppend(stamped []reading.Reading) {
	for _, r := range stamped {
		k.history.stamp(r.Site, r.Time)
	}
	k.appending++
}

// endAppend takes the mutex.
func (k *Keeper) endAppend() {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.appending--
}

// appendStamped stores readings whose times the host has given. Runs start on the same
// millisecond each time, so after the clock was set, a reading may find its very time
// taken. It then gets the next free one.
func appendStamped(ctx context.Context, db *store.Store, readings []reading.Reading) error {
	err := db.Append(ctx, readings)
	if problem.CodeOf(err) != problem.Conflict {
		return err
	}
	for i := range readings {
		for contradicted(ctx, db, readings[i]) {
			readings[i].Time = readings[i].Time.Add(time.Millisecond)
		}
	}
	return db.Append(ctx, readings) // what is stored already adds nothing
}

// contradicted reports whether the meter has another number at a reading's time.
func contradicted(ctx context.Context, db *store.Store, r reading.Reading) (found bool) {
	from := r.Time.Truncate(time.Millisecond)
	q := store.Query{Site: r.Site, Meters: []string{r.Meter}, From: from, To: from.Add(time.Millisecond)}
	_ = db.Scan(ctx, q, func(stored reading.Reading) error { // Append meets the same error
		for _, v := range r.Values {
			number, has := stored.Get(v.Quantity.Name)
			if has && number != v.Number {
				found = true
			}
		}
		return nil
	})
	return found
}
