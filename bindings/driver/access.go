package driver

import (
	"context"
	"time"

	"meterhost/engine/modbus/meter"
	"meterhost/store/problem"
)

// request is one call of a step's io object, as plain data. One field is set.
type request struct {
	Read     *readRequest   `json:"read,omitempty"`
	Write    *writeRequest  `json:"write,omitempty"`
	Sleep    *time.Duration `json:"sleep,omitempty"`
	Mismatch *string        `json:"mismatch,omitempty"`
	Offline  *string        `json:"offline,omitempty"`
}

type readRequest struct {
	Address uint16            `json:"address"`
	Count   uint16            `json:"count"`
	Options meter.ReadOptions `json:"options"`
}

type writeRequest struct {
	Address uint16             `json:"address"`
	Words   []uint16           `json:"words"`
	Options meter.WriteOptions `json:"options"`
}

// reply is what came of a request.
type reply struct {
	words []uint16
	err   error
	// final says that err ends the step, and the driver cannot catch it.
	final bool
}

// access carries out one step's requests, and bounds how long they hold the bus.
type access struct {
	step     meter.Step
	io       *meter.IO
	requests int
	waited   time.Duration
}

// do never cuts a request short, since the effect of a write would then be unknown.
func (a *access) do(ctx context.Context, r request) reply {
	a.requests++
	if a.requests > maxRequests {
		err := problem.New(problem.Limit, "the driver made more than %d requests in one step", maxRequests)
		return reply{err: err, final: true}
	}
	if r.Sleep != nil {
		a.waited += *r.Sleep // beforehand, so that one that is too long holds nothing up
	}
	if a.timeLeft() < 0 {
		return reply{err: a.waitedTooLong(), final: true}
	}
	if r.Sleep != nil {
		return reply{err: a.io.Sleep(ctx, *r.Sleep)}
	}
	start := time.Now()
	words, err := a.send(ctx, r)
	took := time.Since(start)
	if err == nil || problem.CodeOf(err) == problem.Exception {
		took = min(took, maxChargeForAnswer)
	}
	a.waited += took
	return reply{words: words, err: err}
}

func (a *access) send(ctx context.Context, r request) ([]uint16, error) {
	switch {
	case r.Read != nil:
		return a.io.Read(ctx, r.Read.Address, r.Read.Count, r.Read.Options)
	case r.Write != nil:
		return nil, a.io.Write(ctx, r.Write.Address, r.Write.Words, r.Write.Options)
	case r.Mismatch != nil:
		return nil, a.io.Mismatch(*r.Mismatch)
	default:
		return nil, a.io.Offline(*r.Offline)
	}
}

func (a *access) timeLeft() time.Duration { return maxWaiting(a.step) - a.waited }

func (a *access) waitedTooLong() error {
	return problem.New(problem.Limit, "the driver would wait for more than %v in one step", maxWaiting(a.step)).
		WithHint("look for a loop around io.sleep or io.read")
}
