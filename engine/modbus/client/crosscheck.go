package client

import (
	"context"
	"slices"

	"meterhost/engine/modbus/frame"
	"meterhost/store/problem"
)

// crossCheck is a way to get the registers of a read in replies of other lengths, which
// cannot be another master's. It is one longer read, or two halves.
type crossCheck struct {
	reads []frame.Request
	// skip is the bytes in their data that come before the wanted ones.
	skip int
}

func (x crossCheck) isOneRead() bool { return len(x.reads) == 1 }

// noCrossCheck stands for the index of a cross-check where the unit answers none.
const noCrossCheck = -1

// crossChecksOf lists reads that go on past r, then reads that start before it, and then its two halves.
func crossChecksOf(r frame.Request) []crossCheck {
	if r.Function.Bits() {
		return nil
	}
	var checks []crossCheck
	// Even numbers keep the alignment that meters with 32-bit values insist on.
	extras := []uint16{2, 4, 6}
	for _, extra := range extras {
		longer := r
		longer.Count += extra
		checks = append(checks, crossCheck{reads: []frame.Request{longer}})
	}
	for _, extra := range extras {
		if r.Address < extra {
			continue
		}
		longer := r
		longer.Address -= extra
		longer.Count += extra
		checks = append(checks, crossCheck{reads: []frame.Request{longer}, skip: longer.DataSize() - r.DataSize()})
	}
	evenHalf := r.Count / 4 * 2
	first := r
	first.Count = max(evenHalf, 1)
	second := r
	second.Address += first.Count
	second.Count -= first.Count
	return append(checks, crossCheck{reads: []frame.Request{first, second}})
}

// readCrossCheck returns the registers of r as a cross-check has them, or nil if the unit
// answers none. It starts with the one that worked last time.
func (c *Conn) readCrossCheck(ctx context.Context, r frame.Request) (data []byte, inOneReply bool, _ error) {
	target, key := c.unit(r.Unit), keyOf(r)
	start, triedBefore := target.crossChecks[key]
	if start == noCrossCheck {
		return nil, false, nil
	}
	checks := crossChecksOf(r)
	ignoresReads := false
	for n := range checks {
		i := (start + n) % len(checks)
		check := checks[i]
		if ignoresReads && check.isOneRead() {
			continue // a unit that ignores one longer read would cost a time-out for each
		}
		data, err := c.tryCrossCheck(ctx, check)
		if code := problem.CodeOf(err); code == problem.Cancelled || code == problem.Unreachable {
			return nil, false, err
		}
		if data != nil {
			target.rememberCrossCheck(key, i)
			return data[:r.DataSize()], check.isOneRead(), nil
		}
		if Silent(err) && !triedBefore {
			ignoresReads = true
		}
	}
	target.rememberCrossCheck(key, noCrossCheck)
	return nil, false, nil
}

func (u *unitState) rememberCrossCheck(key readKey, index int) {
	if u.crossChecks == nil || len(u.crossChecks) >= maxRemembered {
		u.crossChecks = map[readKey]int{}
	}
	u.crossChecks[key] = index
}

// tryCrossCheck returns no data if the cross-check is of no use. A longer read is made once,
// since many are for registers that the unit lacks.
func (c *Conn) tryCrossCheck(ctx context.Context, check crossCheck) ([]byte, error) {
	unusable := func(r frame.Request) bool {
		return r.Check() != nil || int(r.Count) > c.Spec.MaxRead || c.resemblesForeign(c.unit(r.Unit), r)
	}
	if slices.ContainsFunc(check.reads, unusable) {
		return nil, nil
	}
	var data []byte
	for _, r := range check.reads {
		call := &callState{Request: r, once: check.isOneRead(), compared: !check.isOneRead()}
		part, err := c.retry(ctx, call)
		if Silent(err) {
			call.target.mayIgnoreReads = true
		}
		if err != nil || call.needsConfirming {
			return nil, err
		}
		data = append(data, part...)
	}
	return data[check.skip:], nil
}
