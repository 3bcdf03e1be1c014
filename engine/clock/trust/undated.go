package trust

import (
	"context"
	"time"

	"meterhost/store/problem"
	"meterhost/store/reading"
)

// maxUndated bounds the values that wait for the clock, at 24 bytes each.
const maxUndated = 500_000

// undatedReadings were taken while the clock was known to be wrong. Once it is set, they
// get their true times from the time that has passed since.
type undatedReadings struct {
	readings []reading.Reading
	uptimes  []time.Duration
	values   int
	dropped  int
}

func (u *undatedReadings) add(r reading.Reading, uptime time.Duration) {
	if u.values+len(r.Values) > maxUndated {
		u.dropped++
		return
	}
	u.readings = append(u.readings, r)
	u.uptimes = append(u.uptimes, uptime)
	u.values += len(r.Values)
}

// storeUndated stores the readings that have waited for the clock. It needs the mutex.
func (k *Keeper) storeUndated(sight Sight) {
	waiting := k.undated
	k.undated = undatedReadings{}
	if sight.Step == 0 && !sight.Vouched {
		// A clock that has merely run past the floor is as wrong as before.
		waiting = undatedReadings{dropped: waiting.dropped + len(waiting.readings)}
	}
	uptime := Uptime(k.config.Clock)
	for i := range waiting.readings {
		waiting.readings[i].Time = sight.Now.Add(waiting.uptimes[i] - uptime)
	}

	k.config.Log.Info("the clock is believed again",
		"readings_stored", len(waiting.readings), "readings_dropped", waiting.dropped)
	if waiting.dropped > 0 {
		const text = "%d readings were dropped while the clock was behind"
		const cure = "check the clock, and give the computer NTP or a clock battery"
		k.reportLoss("", problem.New(problem.Failed, text, waiting.dropped).WithHint(cure))
	}
	if len(waiting.readings) > 0 {
		k.beginAppend(waiting.readings)
		k.datingLate.Add(1)
		k.config.Go(func() { k.appendDatedLate(waiting.readings) })
	}
}

func (k *Keeper) appendDatedLate(readings []reading.Reading) {
	defer k.datingLate.Done()
	defer k.endAppend()
	if err := appendStamped(context.Background(), k.store, readings); err != nil {
		k.mu.Lock()
		defer k.mu.Unlock()
		k.reportLoss("", problem.New(problem.CodeOf(err), "the readings that waited for the clock: %w", err))
	}
}
