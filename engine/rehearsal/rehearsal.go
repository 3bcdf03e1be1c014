// Package rehearsal tries site scripts out, for check and rehearse. It runs an ordinary
// host with a virtual clock, simulated meters on every bus, and sinks that count what
// would have been sent. It knows no one protocol.
package rehearsal

import (
	"context"
	"log/slog"
	"os"
	"slices"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/clock"
	"meterhost/engine/host"
	"meterhost/engine/protocol"
	"meterhost/store/problem"
)

// Rehearsal is a host that touches nothing but its data and export folders.
type Rehearsal struct {
	*host.Host
	clock *clock.Virtual
	tally tally
	// scratch is the data folder, if it is to be removed at the end.
	scratch string
}

// New makes a rehearsal of a host's configuration, whose clock must be virtual. With no
// data folder, it uses a temporary one. The caller loads the scripts, and must close it.
func New(c host.Config) (*Rehearsal, error) {
	virtual, isVirtual := c.Clock.(*clock.Virtual)
	if !isVirtual {
		return nil, problem.New(problem.Failed, "a rehearsal needs a virtual clock")
	}
	r := &Rehearsal{clock: virtual}
	if c.Dir == "" {
		scratch, err := os.MkdirTemp("", "meterhost-scratch-")
		if err != nil {
			return nil, err
		}
		c.Dir = scratch
		r.scratch = scratch
	}
	c.NoSync = true
	c.TrustClock = true
	c.AllowWrites = true
	c.Protocols = simulated(c.Protocols)
	c.Sinks = host.Sinks{
		Journal:    slog.New(slog.DiscardHandler), // the status at the end sums it up
		Forward:    forwardNothing,
		Exported:   r.tally.addFile,
		WebRequest: r.tally.addRequest,
	}
	r.Host = host.New(c)
	return r, nil
}

// simulated returns protocols that reach no real meter.
func simulated(protocols []protocol.Protocol) (all []protocol.Protocol) {
	for _, p := range protocols {
		if simulator, can := p.(protocol.Simulator); can {
			all = append(all, simulator.Simulated())
		} else {
			all = append(all, refused{p})
		}
	}
	return all
}

// refused stands for a protocol that cannot be simulated. With no URL, none of its buses is opened.
type refused struct{ protocol.Protocol }

func (p refused) ParseURL(text string) (protocol.URL, error) {
	url, err := p.Protocol.ParseURL(text)
	if err != nil {
		return nil, err
	}
	return nil, problem.Invalidf("%s cannot be simulated", url.Port().Name()).
		WithHint("try the script with `meterhost repl`, on the real bus")
}

// Close closes the host, and removes a temporary data folder.
func (r *Rehearsal) Close() error {
	if r.scratch != "" {
		defer os.RemoveAll(r.scratch)
	}
	return r.Host.Close()
}

// Meter returns the simulated meter of a name, which may be SITE/METER.
func (r *Rehearsal) Meter(name string) (protocol.Simulated, error) {
	var names []string
	for _, site := range r.Sites() {
		for _, m := range site.Meters {
			if m.OnBus == nil {
				continue
			}
			simulated, isSimulated := m.OnBus.Meter.(protocol.Simulated)
			if !isSimulated {
				continue
			}
			if name == m.Name || name == site.Name+"/"+m.Name {
				return simulated, nil
			}
			names = append(names, m.Name)
		}
	}
	return nil, problem.Unknown("meter", name, names)
}

// Cue is something that happens to a simulated meter.
type Cue struct {
	At    time.Time
	Meter string
	Do    func(protocol.Simulated) error
}

// Outage cuts a meter off its bus for a while.
func Outage(meter string, from, to time.Time) []Cue {
	return during(meter, from, to, protocol.Simulated.SetDead)
}

// Glitch has a meter's counters read 0 for a while.
func Glitch(meter string, from, to time.Time) []Cue {
	return during(meter, from, to, protocol.Simulated.SetGlitch)
}

func during(meter string, from, to time.Time, set func(protocol.Simulated, bool)) []Cue {
	turn := func(at time.Time, on bool) Cue {
		return Cue{At: at, Meter: meter, Do: func(m protocol.Simulated) error {
			set(m, on)
			return nil
		}}
	}
	return []Cue{turn(from, true), turn(to, false)}
}

// Exchange replaces a meter with a new one.
func Exchange(ctx context.Context, meter string, at time.Time) []Cue {
	return []Cue{{At: at, Meter: meter, Do: func(m protocol.Simulated) error { return m.Exchange(ctx) }}}
}

// Play hosts the loaded sites up to a time. The clock stands still while they work, and
// then leaps to whatever is next.
func (r *Rehearsal) Play(ctx context.Context, until time.Time, cues []Cue) (Effects, error) {
	for _, cue := range cues {
		if _, err := r.Meter(cue.Meter); err != nil {
			return Effects{}, err
		}
	}
	cues = slices.SortedStableFunc(slices.Values(cues), func(a, b Cue) int { return a.At.Compare(b.At) })
	defer context.AfterFunc(ctx, r.Abort)()
	showDay := dailyProgress(ctx)
	r.Begin()
	for ctx.Err() == nil {
		var err error
		cues, err = r.performDue(cues)
		if err != nil {
			return Effects{}, err
		}
		showDay(r.clock.Now())
		wait := r.Step()

		now := r.clock.Now() // a job's sleep may have moved it
		if len(cues) > 0 {
			wait = min(wait, cues[0].At.Sub(now))
		}
		if left := until.Sub(now); wait > left {
			r.clock.Advance(left)
			break
		}
		r.clock.Advance(wait)
	}
	return r.effects(), ctx.Err()
}

// performDue returns the cues that are yet to come.
func (r *Rehearsal) performDue(cues []Cue) ([]Cue, error) {
	for len(cues) > 0 && !cues[0].At.After(r.clock.Now()) {
		m, err := r.Meter(cues[0].Meter)
		if err != nil {
			return nil, err
		}
		if err := cues[0].Do(m); err != nil {
			return nil, err
		}
		cues = cues[1:]
	}
	return cues, nil
}

// dailyProgress returns a function that shows the date, once for each day that has passed.
func dailyProgress(ctx context.Context) func(now time.Time) {
	progress := api.StreamsOf(ctx).Progress
	var shown time.Time
	return func(now time.Time) {
		if now.Sub(shown) >= 24*time.Hour {
			shown = now
			progress(now.Format(time.DateOnly))
		}
	}
}
