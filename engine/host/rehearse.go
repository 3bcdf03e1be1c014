package host

import (
	"cmp"
	"context"
	"slices"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/clock"
	"meterhost/engine/modbus/sim"
	"meterhost/store/problem"
)

// Rehearsal is what scripts did to the world outside, counted by name.
type Rehearsal struct {
	Files    map[string]int
	Requests map[string]int
	// Targets would have been forwarded to.
	Targets []string
}

// Cue is something that happens to a simulated meter during a rehearsal.
type Cue struct {
	At    time.Time
	Meter string
	Do    func(*sim.Meter) error
}

func (h *Host) tally(count func(*Rehearsal)) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.Simulate {
		count(&h.rehearsal)
	}
}

func (s *Session) skipRequest(_ context.Context, request string) (api.None, error) {
	const kept = 1000
	s.host.tally(func(r *Rehearsal) {
		if len(r.Requests) < kept || r.Requests[request] > 0 {
			r.Requests[request]++
		}
	})
	return api.None{}, nil
}

// Simulated returns the simulated meter of a name, which may be SITE/METER.
func (h *Host) Simulated(name string) (*sim.Meter, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	var names []string
	for _, s := range h.sites {
		if s.def == nil {
			continue
		}
		for _, d := range s.def.devices {
			if m := h.lines.simulated(d); m != nil && (d.Name == name || s.def.Name+"/"+d.Name == name) {
				return m, nil
			} else if m != nil {
				names = append(names, d.Name)
			}
		}
	}
	return nil, problem.Unknown("meter", name, names)
}

func (ls *lines) simulated(d *device) *sim.Meter {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	if d.line == nil {
		return nil
	}
	return d.line.meters[uint8(*d.Unit)]
}

// Rehearse hosts the loaded sites on a virtual clock, up to a time. The clock
// stands still while they work, and then leaps to whatever is next.
func (h *Host) Rehearse(ctx context.Context, until time.Time, cues []Cue) (Rehearsal, error) {
	virtual := h.Clock.(*clock.Virtual)
	for _, cue := range cues {
		if _, err := h.Simulated(cue.Meter); err != nil {
			return Rehearsal{}, err
		}
	}
	cues = slices.SortedStableFunc(slices.Values(cues), func(a, b Cue) int { return a.At.Compare(b.At) })
	defer context.AfterFunc(ctx, h.abort)()
	h.begin()
	progress, shown := api.StreamsOf(ctx).Progress, time.Time{}
	for now := virtual.Now(); ctx.Err() == nil; now = virtual.Now() {
		for ; len(cues) > 0 && !cues[0].At.After(now); cues = cues[1:] {
			m, err := h.Simulated(cues[0].Meter)
			if err == nil {
				err = cues[0].Do(m)
			}
			if err != nil {
				return Rehearsal{}, err
			}
		}
		if now.Sub(shown) >= 24*time.Hour {
			shown = now
			progress(now.Format(time.DateOnly))
		}
		h.tick()
		h.work.Wait()
		next := h.due()
		if len(cues) > 0 && cues[0].At.Before(next) {
			next = cues[0].At
		}
		if next.After(until) {
			virtual.Advance(until.Sub(virtual.Now()))
			break
		}
		virtual.Advance(next.Sub(virtual.Now()))
	}
	for _, s := range h.sites {
		for _, t := range cmp.Or(s.def, &definition{}).targets {
			h.rehearsal.Targets = append(h.rehearsal.Targets, t.Name())
		}
	}
	return h.rehearsal, ctx.Err()
}
