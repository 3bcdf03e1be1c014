package alarm

import (
	"cmp"
	"maps"
	"slices"

	"meterhost/engine/api"
	"meterhost/store/problem"
)

// maxQueue is how many alarms wait in order. Beyond, only each subject's latest is kept.
const maxQueue = 1000

// Hooks is the subject of what goes wrong in onError and onRecover themselves.
var Hooks = Script.Named("onError")

// Board has a site's troubles, and the alarms that its hooks are still owed. The site's
// lock guards it.
type Board struct {
	// Site is the site's name.
	Site string

	incidents *Incidents
	// queued is called when an alarm has begun to wait.
	queued func()
	// hooked says that the script has hooks.
	hooked bool

	// raised has the troubles that have begun and not ended.
	raised map[Subject]api.Alarm
	queue  []api.Alarm
	// left counts the alarms that have left the queue.
	left int64
	// overflow has the latest alarm of each subject that found the queue full. So it
	// is no larger than the site, and the hooks end up knowing the true state.
	overflow map[Subject]api.Alarm
	// dropped counts the alarms that a later one has replaced there.
	dropped int64
}

// NewBoard returns the board of a site whose script has no hooks yet.
func NewBoard(site string, incidents *Incidents, queued func()) *Board {
	return &Board{
		Site:      site,
		incidents: incidents,
		queued:    queued,
		raised:    map[Subject]api.Alarm{},
		overflow:  map[Subject]api.Alarm{},
	}
}

// Report records and logs a failure of the site. It does not tell the hooks.
func (b *Board) Report(about Subject, err error) { b.incidents.Fail(b.Site, about, err) }

// Set tells the hooks if a trouble has begun or, with a nil error, has ended. It reports
// whether that is news.
func (b *Board) Set(about Subject, err error) bool {
	_, wasRaised := b.raised[about]
	if wasRaised == (err != nil) {
		return false
	}
	if err == nil {
		delete(b.raised, about)
	} else {
		b.raised[about] = b.newAlarm(about, err)
	}
	b.Tell(about, err)
	return true
}

// Raised returns the subjects of some kinds whose trouble has not ended.
func (b *Board) Raised(kinds ...Kind) (subjects []Subject) {
	for about := range b.raised {
		if slices.Contains(kinds, about.Kind) {
			subjects = append(subjects, about)
		}
	}
	return subjects
}

// Forget drops a trouble with no word to the hooks, as when its meter is no longer declared.
func (b *Board) Forget(about Subject) { delete(b.raised, about) }

// Tell queues a call of the hooks, whether or not it is news. A nil error is a recovery.
func (b *Board) Tell(about Subject, err error) {
	if b.hooked {
		b.enqueue(b.newAlarm(about, err))
		b.queued()
	}
}

func (b *Board) newAlarm(about Subject, err error) api.Alarm {
	now := b.incidents.clock.Now()
	return api.Alarm{Kind: string(about.Kind), Name: about.Name, Time: now, Error: problem.From(err)}
}

func subjectOf(a api.Alarm) Subject { return Kind(a.Kind).Named(a.Name) }

func (b *Board) enqueue(a api.Alarm) {
	if len(b.queue) < maxQueue && len(b.overflow) == 0 {
		b.queue = append(b.queue, a)
		return
	}
	if _, waiting := b.overflow[subjectOf(a)]; waiting {
		b.dropped++
		b.Report(Hooks, b.Backlog())
	}
	b.overflow[subjectOf(a)] = a
}

// Hooked reports whether the script has hooks.
func (b *Board) Hooked() bool { return b.hooked }

// SetHooked follows a load. A script that has just gained hooks is told what is failing.
func (b *Board) SetHooked(hooked bool) {
	switch {
	case !hooked:
		b.left += int64(len(b.queue))
		b.queue = nil
		clear(b.overflow)
	case !b.hooked:
		for _, a := range oldestFirst(b.raised) {
			b.enqueue(a)
		}
	}
	b.hooked = hooked
}

// Take returns the next alarm for the hooks, if there is one.
func (b *Board) Take() (api.Alarm, bool) {
	if len(b.queue) == 0 {
		return api.Alarm{}, false
	}
	next := b.queue[0]
	b.queue = b.queue[1:]
	b.left++
	b.refill()
	return next, true
}

// refill moves the oldest alarms from the overflow, once there is room for many.
func (b *Board) refill() {
	if len(b.overflow) == 0 || len(b.queue) > maxQueue/2 {
		return
	}
	waiting := oldestFirst(b.overflow)
	room := maxQueue - len(b.queue)
	for _, a := range waiting[:min(len(waiting), room)] {
		b.queue = append(b.queue, a)
		delete(b.overflow, subjectOf(a))
	}
}

func oldestFirst(alarms map[Subject]api.Alarm) []api.Alarm {
	return slices.SortedFunc(maps.Values(alarms), func(a, b api.Alarm) int {
		return cmp.Or(a.Time.Compare(b.Time), cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Name, b.Name))
	})
}

// Place is a place in the queue. With one, a job waits its turn among the alarms.
type Place int64

// End returns the place behind the alarms that are queued now.
func (b *Board) End() Place { return Place(b.left + int64(len(b.queue))) }

// Reached reports whether every alarm before a place has left the queue.
func (b *Board) Reached(p Place) bool { return b.left >= int64(p) }

// Waiting counts the alarms that the hooks are owed.
func (b *Board) Waiting() int { return len(b.queue) + len(b.overflow) }

// Dropped counts the alarms that the hooks will never get.
func (b *Board) Dropped() int64 { return b.dropped }

// Backlog is nil unless the hooks have fallen behind by more than the queue.
func (b *Board) Backlog() error {
	if len(b.overflow) == 0 {
		return nil
	}
	const text = "%d alarms wait for the hooks, and %d have been dropped for later ones about the same thing"
	return problem.New(problem.Limit, text, b.Waiting(), b.dropped).
		WithHint("make onError and onRecover quicker, or mend what keeps failing")
}
