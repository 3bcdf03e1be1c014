package publish

import (
	"fmt"
	"slices"
	"time"

	"meterhost/engine/api"
	"meterhost/store"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// A refusal shows in the status for refusalShown. Further ones are logged at most
// once in refusalLogged.
const (
	refusalShown  = 7 * 24 * time.Hour
	refusalLogged = time.Hour
)

// refusals is the record of readings that the target would not take.
type refusals struct {
	Count int64          `json:"count"`
	Time  time.Time      `json:"time"`
	Error *problem.Error `json:"error"`
}

// report is what the goroutine shares with Status, under the forwarder's lock.
type report struct {
	cursor store.Cursor
	// ahead counts the readings after the cursor that need no more sending.
	ahead     int64
	sent      int64
	delivered time.Time
	// worked says that the target has taken readings, or that a round has succeeded.
	worked  bool
	failure *problem.Error
	// logged has the codes of the failures since the target last worked.
	logged          []problem.Code
	saveFailure     *problem.Error
	refusal         refusals
	refusalLoggedAt time.Time
	backlog         backlog
}

// backlog is a count that holds until the store changes or the cursor moves.
type backlog struct {
	changed <-chan struct{}
	cursor  store.Cursor
	count   int64
	oldest  time.Time
}

// Status tells how the forwarding goes. It never waits for the target.
func (f *Forwarder) Status() api.TargetStatus {
	f.mu.Lock()
	r := f.report
	f.mu.Unlock()
	waiting, err := f.countBacklog(r.cursor, r.backlog)
	now := f.config.Clock.Now()
	s := api.TargetStatus{
		Name:      f.target.name,
		State:     api.OK,
		Backlog:   max(waiting.count-r.ahead, 0),
		Sent:      r.sent,
		Delivered: r.delivered,
	}
	if s.Backlog > 0 {
		s.Lag = max(now.Sub(waiting.oldest).Seconds(), 0)
	}
	switch {
	case r.failure != nil:
		s.State, s.Error = api.Failing, r.failure
	case err != nil:
		s.State, s.Error = api.Failing, problem.From(err)
	case r.saveFailure != nil:
		s.State, s.Error = api.Degraded, r.saveFailure
	case r.refusal.Count > 0 && now.Sub(r.refusal.Time) < refusalShown:
		s.State, s.Error = api.Degraded, r.refusal.Error
	case !r.worked:
		s.State = api.Waiting
	}
	return s
}

// countBacklog asks the store only if the last count no longer holds.
func (f *Forwarder) countBacklog(cursor store.Cursor, last backlog) (backlog, error) {
	changed := f.config.Store.Changed()
	if changed == last.changed && slices.Equal(cursor, last.cursor) {
		return last, nil
	}
	count, oldest, err := f.config.Store.Backlog(f.config.Site, cursor)
	counted := backlog{changed: changed, cursor: cursor, count: count, oldest: oldest}
	if err == nil {
		f.mu.Lock()
		f.report.backlog = counted
		f.mu.Unlock()
	}
	return counted, err
}

func (f *Forwarder) recordDelivery(sent, refused int) {
	now := f.config.Clock.Now()
	f.mu.Lock()
	defer f.mu.Unlock()
	f.report.ahead += int64(sent + refused)
	if sent > 0 {
		f.report.sent += int64(sent)
		f.report.delivered = now
		f.report.worked = true
		f.report.failure = nil
	}
}

func (f *Forwarder) recordCursor(cursor store.Cursor) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.report.cursor = cursor
	f.report.ahead = 0
}

func (f *Forwarder) recordSuccess() {
	f.mu.Lock()
	recovered := len(f.report.logged) > 0
	f.report.worked = true
	f.report.failure = nil
	f.report.logged = nil
	f.mu.Unlock()
	if recovered {
		f.config.Log.Info("publishing has caught up")
	}
}

// recordFailure logs each kind of failure once in an outage. The texts would not do for
// that, since they hold port numbers that change.
func (f *Forwarder) recordFailure(err error) *problem.Error {
	p := f.target.explain(err)
	f.mu.Lock()
	fresh := !slices.Contains(f.report.logged, p.Code)
	if fresh {
		f.report.logged = append(f.report.logged, p.Code)
	}
	f.report.failure = p
	f.mu.Unlock()
	if fresh {
		f.config.Log.Warn("publishing fails; readings wait in the store", "error", p)
	}
	return p
}

func (f *Forwarder) recordSave(err error) {
	var p *problem.Error
	if err != nil {
		const consequence = "the place of publishing cannot be saved, so a restart will send readings again"
		p = problem.From(fmt.Errorf("%s: %w", consequence, err))
	}
	f.mu.Lock()
	fresh := p != nil && f.report.saveFailure == nil
	f.report.saveFailure = p
	f.mu.Unlock()
	if fresh {
		f.config.Log.Warn("publishing is degraded", "error", p)
	}
}

// recordRefusal notes that count of some readings will not be sent again.
func (f *Forwarder) recordRefusal(among []reading.Reading, count int, cause error) {
	why := f.target.explain(cause)
	now := f.config.Clock.Now()
	which := fmt.Sprintf("of %q at %s", among[0].Meter, among[0].Time.UTC().Format(timeLayout))
	if len(among) > 1 {
		which = fmt.Sprintf("among the %d from that %s on", len(among), which)
	}
	record := &f.progress.Refusal
	record.Count += int64(count)
	record.Time = now
	record.Error = &problem.Error{
		Code:    why.Code,
		Message: fmt.Sprintf("readings refused and skipped: %d, the last %s: %s", record.Count, which, why.Message),
		Hint:    why.Hint + "; they stay in the store, and a new label sends all again",
	}
	f.progress.unsaved++
	f.unreported = f.withTarget(record.Error)
	f.mu.Lock()
	due := now.Sub(f.report.refusalLoggedAt).Abs() >= refusalLogged
	if due {
		f.report.refusalLoggedAt = now
	}
	f.report.refusal = *record
	f.mu.Unlock()
	if due {
		f.config.Log.Error("the target refuses readings", "error", record.Error)
	}
}
