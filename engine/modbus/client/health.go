package client

import (
	"time"

	"meterhost/engine/protocol"
	"meterhost/store/problem"
)

type unitHealth struct {
	protocol.Health
	delay time.Duration
	// silences counts the calls in a row that the unit did not answer.
	silences int
	retryAt  time.Duration
	lastErr  error
}

// unit needs b.mu.
func (b *Bus) unit(id uint8) *unitHealth {
	u := b.units[id]
	if u == nil {
		u = &unitHealth{}
		b.units[id] = u
	}
	return u
}

// Health returns the counts of the whole bus.
func (b *Bus) Health() protocol.Health {
	b.mu.Lock()
	defer b.mu.Unlock()
	total := protocol.Health{Connects: b.connects}
	timed := 0
	for _, u := range b.units {
		total.Add(u.Health)
		if u.delay > 0 {
			timed++
			total.ReplyTime += (u.ReplyTime - total.ReplyTime) / float64(timed)
		}
	}
	return total
}

// UnitHealth returns the counts of one unit.
func (b *Bus) UnitHealth(id uint8) protocol.Health {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.unit(id).Health
}

func (b *Bus) count(id uint8, change func(*protocol.Health)) {
	b.mu.Lock()
	change(&b.unit(id).Health)
	b.mu.Unlock()
}

// replyDelay returns how long a unit usually thinks, or 0 if that is not known.
func (b *Bus) replyDelay(id uint8) time.Duration {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.unit(id).delay
}

func (b *Bus) timed(id uint8, delay time.Duration) {
	b.mu.Lock()
	defer b.mu.Unlock()
	u := b.unit(id)
	if delay = max(delay, time.Microsecond); u.delay > 0 {
		delay = (7*u.delay + delay) / 8
	}
	u.delay, u.ReplyTime = delay, delay.Seconds()
}

// longestBackOff is below a minute, so that a poll each minute misses no reading
// of a meter that has come back.
const longestBackOff = 45 * time.Second

// note records how a call ended. An exception counts as an answer.
func (b *Bus) note(id uint8, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	u := b.unit(id)
	switch problem.CodeOf(err) {
	case "":
		u.silences, u.LastSuccess = 0, b.clock.Now()
	case problem.Timeout, problem.Offline:
		u.silences, u.lastErr = min(u.silences+1, 16), err
		u.retryAt = b.clock.Elapsed() + min(time.Second<<(u.silences-1)-time.Second, longestBackOff)
	}
}

func (b *Bus) dead(id uint8) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.unit(id).silences > 1
}
