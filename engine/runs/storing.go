package runs

import (
	"context"

	"meterhost/engine/alarm"
	"meterhost/engine/clock/trust"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// StoreRecorded stores the readings that the site's script has recorded. A failure is the
// site's trouble, whether or not the script catches it. It takes the lock.
func (r *Runner) StoreRecorded(ctx context.Context, recording *trust.Recording) error {
	r.checkSerials(recording.Fresh)
	err := recording.Store(ctx, r.Store)

	r.Lock.Lock()
	defer r.Lock.Unlock()
	for _, j := range r.jobs {
		if j.status.Running {
			j.records = true
		}
	}
	if problem.CodeOf(err) != problem.Cancelled {
		r.noteStored(err)
	}
	return err
}

// checkSerials reports each meter that has another serial number than before. That is no
// failure: the readings are stored, and bills split at the change. It needs no lock.
func (r *Runner) checkSerials(readings []reading.Reading) {
	const cure = "if the meter was exchanged, `meterhost correct exchange` records its final reading; " +
		"if not, check its bus and unit, since another meter answers there"
	for _, c := range r.serials.Changes(r.Store, readings) {
		err := problem.New(problem.Conflict, "the serial number has changed from %s to %s", c.Was, c.Is).WithHint(cure)
		r.Incidents.Note(c.Site, alarm.Meter.Named(c.Meter), err)
		r.Log.Warn("meter exchanged", "site", c.Site, "meter", c.Meter, "was", c.Was, "is", c.Is, "error", err.Error())
	}
}

// isRefusal reports whether an error of storing is about some of the readings, while the
// store itself works.
func isRefusal(err error) bool {
	code := problem.CodeOf(err)
	return code == problem.Conflict || code == problem.Invalid
}

// noteStored takes the outcome of storing some readings.
func (r *Runner) noteStored(err error) {
	r.storeErr = err
	if isRefusal(err) {
		r.storeErr = nil
	}
	r.Alarms.Set(alarm.TheStore, r.storeTrouble())
}

// StoringFails reports whether the site's latest readings did not reach the store.
func (r *Runner) StoringFails() bool { return r.storeErr != nil }

// NoteUpkeep takes the outcome of the store's upkeep, which also writes the readings that
// the store has had to hold.
func (r *Runner) NoteUpkeep(err error) {
	r.upkeepErr = err
	if err == nil {
		r.storeErr = nil
	}
}

func (r *Runner) storeTrouble() error {
	if r.storeErr != nil {
		return r.storeErr
	}
	return r.upkeepErr
}
