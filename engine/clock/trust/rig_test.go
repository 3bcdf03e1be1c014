package trust

import (
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"meterhost/engine/clock"
	"meterhost/store"
	"meterhost/store/reading"
)

// noon is the true time at which a rig begins.
var noon = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

// rig plays a host that polls one meter at second 30 of each true minute. The meter counts
// the true seconds since noon, so a stored value tells when it was really read.
type rig struct {
	// Keeper is nil while no host runs.
	*Keeper
	t     *testing.T
	db    *store.Store
	clock *clock.Virtual
	// wrongBy is how far the wall clock is off.
	wrongBy      time.Duration
	synchronised bool
	believe      bool

	// begun has the work that the Keeper has started, which the next look does.
	begun   []func()
	reports []string
}

func newRig(t *testing.T) *rig {
	r := &rig{t: t, clock: clock.NewVirtual(noon)}
	db, err := store.Open(t.TempDir(), store.Options{Now: r.clock.Now, NoSync: true})
	r.check(err)
	t.Cleanup(func() { db.Close() })
	r.db = db
	return r
}

func (r *rig) check(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

// rigClock is synchronised only until the rig sets it.
type rigClock struct {
	*clock.Virtual
	rig *rig
}

func (c rigClock) Synchronised() bool { return c.rig.synchronised }

func (r *rig) ClockFailed(site string, err error)    { r.report("failed", site, err) }
func (r *rig) ClockRecovered(site string, err error) { r.report("recovered", site, err) }
func (r *rig) StoreFailed(err error)                 { r.report("store", "", err) }

func (r *rig) report(event, site string, err error) {
	r.reports = append(r.reports, event+" "+site+": "+err.Error())
}

func (r *rig) newKeeper() *Keeper {
	return New(Config{
		Clock:   rigClock{r.clock, r},
		Log:     slog.New(slog.DiscardHandler),
		Believe: r.believe,
		Reports: r,
		Go:      func(work func()) { r.begun = append(r.begun, work) },
	})
}

func (r *rig) stop() error {
	r.look()
	err := r.Stop()
	r.Checkpoint()
	r.Keeper = nil
	return err
}

func (r *rig) setClock(wrongBy time.Duration) {
	r.clock.Step(wrongBy - r.wrongBy)
	r.wrongBy = wrongBy
	r.synchronised = false
}

// look does what the host does each time that it wakes.
func (r *rig) look() {
	if r.Keeper == nil {
		return
	}
	r.Look()
	for _, work := range r.begun {
		work()
	}
	r.begun = nil
	if r.NeedsUpkeep() {
		r.Upkeep()
	}
}

func (r *rig) pass(d time.Duration) {
	r.look()
	for range d / time.Second {
		r.clock.Advance(time.Second)
		if r.Keeper != nil && Uptime(r.clock)%time.Minute == 30*time.Second {
			r.storePolled(r.read(), Uptime(r.clock))
		}
		r.look()
	}
}

// read returns a reading with the time that the clock shows.
func (r *rig) read() reading.Reading {
	energy, _ := reading.Lookup("energy_import")
	seconds := reading.FromInt(int64(Uptime(r.clock)/time.Second), 0)
	values := []reading.Value{{Quantity: energy, Number: seconds}}
	return reading.Reading{Site: "yard", Meter: "a", Time: r.clock.Now(), Values: values}
}

func (r *rig) storePolled(taken reading.Reading, uptime time.Duration) {
	r.t.Helper()
	_, err := r.StorePolled([]reading.Reading{taken}, []time.Duration{uptime})
	r.check(err)
}

// play acts out a story such as "start, -1h for 3s, restart, 0h for 10m", in which the first
// duration is the clock's error from then on. A crash ends the host with no last words.
func (r *rig) play(story string) {
	r.t.Helper()
	for step := range strings.SplitSeq(story, ", ") {
		switch step {
		case "start":
			r.Keeper = r.newKeeper()
			r.check(r.Start(r.db))
		case "stop":
			r.check(r.stop())
		case "restart":
			r.play("stop, start")
		case "crash":
			r.Keeper = nil
		case "sync":
			r.synchronised = true
			r.pass(time.Second)
		default:
			wrongBy, lasting, _ := strings.Cut(step, " for ")
			r.setClock(r.duration(wrongBy))
			r.pass(r.duration(lasting))
		}
	}
}

func (r *rig) duration(text string) time.Duration {
	d, err := time.ParseDuration(text)
	r.check(err)
	return d
}

// sample is a stored reading, with the true time at which it was read.
type sample struct {
	stamped, read time.Time
	billed        bool
}

func (s sample) rightlyStamped() bool { return s.stamped.Sub(s.read).Abs() < time.Second }

func (r *rig) corrections() []reading.Correction {
	list, err := r.db.Corrections("")
	r.check(err)
	return list
}

func (r *rig) samples() (all []sample) {
	corrections := r.corrections()
	r.check(r.db.Scan(r.t.Context(), store.Query{}, func(stored reading.Reading) error {
		seconds, _ := stored.Get("energy_import")
		excludes := func(c reading.Correction) bool {
			inRange := !stored.Time.Before(c.From) && stored.Time.Before(c.To)
			return inRange && !c.Spares(stored.Meter, stored.Time.UnixMilli())
		}
		all = append(all, sample{
			stamped: stored.Time,
			read:    noon.Add(time.Duration(seconds.Float64()) * time.Second),
			billed:  !slices.ContainsFunc(corrections, excludes),
		})
		return nil
	}))
	return all
}

// expectBilledIfRight checks that bills get the readings with true times, and no others.
// It returns how many there are of each.
func (r *rig) expectBilledIfRight() (right, wrong int) {
	r.t.Helper()
	for _, s := range r.samples() {
		if s.billed != s.rightlyStamped() {
			r.t.Fatalf("read at %v and stamped %v: billed is %v", s.read, s.stamped, s.billed)
		}
		if s.billed {
			right++
		} else {
			wrong++
		}
	}
	return right, wrong
}

func (r *rig) expectBilled(wantRight, wantWrong int) {
	r.t.Helper()
	if right, wrong := r.expectBilledIfRight(); right != wantRight || wrong != wantWrong {
		r.t.Errorf("%d readings are billed and %d excluded, want %d and %d", right, wrong, wantRight, wantWrong)
	}
}

func (r *rig) expectError(err error, part string) {
	r.t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		r.t.Errorf("the error is %v, and lacks %q", err, part)
	}
}

func (r *rig) expectNoTrouble() {
	r.t.Helper()
	if err := r.Trouble(); err != nil {
		r.t.Error("there is a trouble:", err)
	}
}
