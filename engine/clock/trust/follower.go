package trust

import "time"

// Change is something that the clock has done, and that schedules must follow.
type Change struct {
	// Now is the time after it.
	Now time.Time
	// Step is by how much the clock was set, if at all.
	Step time.Duration
	// Regained says that the clock is believed again.
	Regained bool
}

// SetBack reports whether the clock went back by enough to matter.
func (c Change) SetBack() bool { return c.Step < -Slack }

// changeLink is a link in the list of changes. Only followers point into that, so what all
// have seen is garbage, and none needs to be closed.
type changeLink struct {
	Change
	next *changeLink
}

// announce needs the mutex.
func (k *Keeper) announce(c Change) {
	k.lastChange.next = &changeLink{Change: c}
	k.lastChange = k.lastChange.next
}

// Follower learns of each change once. So whoever notices a step need not hold the lock
// of every schedule.
type Follower struct {
	keeper *Keeper
	seen   *changeLink
}

// Follow returns a follower of the changes from now on.
func (k *Keeper) Follow() *Follower {
	k.mu.Lock()
	defer k.mu.Unlock()
	return &Follower{keeper: k, seen: k.lastChange}
}

// CatchUp returns the Keeper's latest look at the clock, and the changes that have led
// there since the last call.
func (f *Follower) CatchUp() (latest Sight, changes []Change) {
	f.keeper.mu.Lock()
	defer f.keeper.mu.Unlock()
	for f.seen.next != nil {
		f.seen = f.seen.next
		changes = append(changes, f.seen.Change)
	}
	return f.keeper.latest, changes
}
