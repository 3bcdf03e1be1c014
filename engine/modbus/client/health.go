package client

import (
	"time"

	"meterhost/store/problem"
)

// Health counts what has happened on a bus, or with one unit on it.
type Health struct {
	Requests       int64 `json:"requests"`
	Retries        int64 `json:"retries"`
	Timeouts       int64 `json:"timeouts"`
	ChecksumErrors int64 `json:"checksumErrors"`
	BadReplies     int64 `json:"badReplies"`
	Exceptions     int64 `json:"exceptions"`
	LateReplies    int64 `json:"lateReplies"`
	// SurplusReplies counts second copies, and replies to another master.
	SurplusReplies int64 `json:"surplusReplies"`
	// ForeignRequests counts the requests of another master.
	ForeignRequests int64 `json:"foreignRequests"`
	// Noise counts bytes that were part of no sound frame.
	Noise int64 `json:"noise"`
	// Connects counts openings of the link. It is 0 for a unit.
	Connects int64 `json:"connects"`
	// ReplyTime is a moving average, in seconds, of the wait for a reply, without
	// the frames' own time on the line.
	ReplyTime   float64   `json:"replyTime"`
	LastSuccess time.Time `json:"lastSuccess,omitzero"`
}

type unitHealth struct {
	Health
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
func (b *Bus) Health() Health {
	b.mu.Lock()
	defer b.mu.Unlock()
	total := Health{Connects: b.connects}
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

// Add adds another's counts, and takes its last success if that is later.
func (h *Health) Add(other Health) {
	h.Requests += other.Requests
	h.Retries += other.Retries
	h.Timeouts += other.Timeouts
	h.ChecksumErrors += other.ChecksumErrors
	h.BadReplies += other.BadReplies
	h.Exceptions += other.Exceptions
	h.LateReplies += other.LateReplies
	h.SurplusReplies += other.SurplusReplies
	h.ForeignRequests += other.ForeignRequests
	h.Noise += other.Noise
	h.Connects += other.Connects
	if other.LastSuccess.After(h.LastSuccess) {
		h.LastSuccess = other.LastSuccess
	}
}

// UnitHealth returns the counts of one unit.
func (b *Bus) UnitHealth(id uint8) Health {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.unit(id).Health
}

func (b *Bus) count(id uint8, change func(*Health)) {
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
