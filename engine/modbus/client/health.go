package client

import (
	"time"

	"meterhost/engine/protocol"
	"meterhost/store/problem"
)

const (
	// longestBackOff is below a minute, so that a poll each minute misses no reading
	// of a meter that has come back.
	longestBackOff = 45 * time.Second
	// maxSilences keeps the doubling of the back-off from overflowing.
	maxSilences = 16
	// delayWeight is the inverse of the share that each reply has in the average delay.
	delayWeight = 8
)

// unitHealth is how one unit has fared on a bus.
type unitHealth struct {
	protocol.Health
	// replyDelay is how long the unit usually thinks, or 0 if that is not known.
	replyDelay time.Duration
	// silences counts the calls in a row that the unit did not answer.
	silences int
	// nextTryAt and lastErr count only while there are silences.
	nextTryAt time.Duration
	lastErr   error
}

func (u unitHealth) isDead() bool { return u.silences > 1 }

// Health returns the counts of the whole bus.
func (b *Bus) Health() protocol.Health {
	b.healthMu.Lock()
	defer b.healthMu.Unlock()
	total := protocol.Health{Connects: b.connects}
	timedUnits := 0
	for _, u := range b.health {
		total.Add(u.Health)
		if u.replyDelay > 0 {
			timedUnits++
			total.ReplyTime += (u.ReplyTime - total.ReplyTime) / float64(timedUnits) // a running mean
		}
	}
	return total
}

// UnitHealth returns the counts of one unit.
func (b *Bus) UnitHealth(id uint8) protocol.Health { return b.healthOf(id).Health }

// healthOf returns a copy of a unit's record.
func (b *Bus) healthOf(unit uint8) unitHealth {
	b.healthMu.Lock()
	defer b.healthMu.Unlock()
	if u := b.health[unit]; u != nil {
		return *u
	}
	return unitHealth{}
}

// updateHealth lends a unit's record to change, under the lock.
func (b *Bus) updateHealth(unit uint8, change func(*unitHealth)) {
	b.healthMu.Lock()
	defer b.healthMu.Unlock()
	u := b.health[unit]
	if u == nil {
		u = &unitHealth{}
		b.health[unit] = u
	}
	change(u)
}

func (b *Bus) count(unit uint8, change func(*protocol.Health)) {
	b.updateHealth(unit, func(u *unitHealth) { change(&u.Health) })
}

func (b *Bus) noteReplyDelay(unit uint8, delay time.Duration) {
	b.updateHealth(unit, func(u *unitHealth) {
		average := max(delay, time.Microsecond) // 0 would mean unknown
		if u.replyDelay > 0 {
			average = ((delayWeight-1)*u.replyDelay + average) / delayWeight
		}
		u.replyDelay = average
		u.ReplyTime = average.Seconds()
	})
}

// noteOutcome records how a call ended. Only an answer and a silence change anything.
func (b *Bus) noteOutcome(unit uint8, err error) {
	switch problem.CodeOf(err) {
	case "":
		b.noteAnswer(unit)
	case problem.Timeout, problem.Offline:
		b.noteSilence(unit, err)
	}
}

// noteAnswer records that a unit has answered, if only with an exception.
func (b *Bus) noteAnswer(unit uint8) {
	b.updateHealth(unit, func(u *unitHealth) {
		u.silences = 0
		u.LastSuccess = b.clock.Now()
	})
}

// noteSilence puts a unit's next try off by 0, 1, 3, 7 s and so on.
func (b *Bus) noteSilence(unit uint8, err error) {
	b.updateHealth(unit, func(u *unitHealth) {
		u.silences = min(u.silences+1, maxSilences)
		u.lastErr = err
		backOff := time.Second<<(u.silences-1) - time.Second
		u.nextTryAt = b.clock.Elapsed() + min(backOff, longestBackOff)
	})
}
