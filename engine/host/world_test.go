package host

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/clock"
	"meterhost/engine/modbus"
	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/meter"
	"meterhost/engine/modbus/sim/wire"
	"meterhost/engine/protocol"
	"meterhost/engine/session"
	"meterhost/engine/transport"
	"meterhost/store"
	"meterhost/store/reading"
)

// world is a machine on which hosts run in the virtual time of a synctest bubble. Unlike
// in a rig, time passes while they work, so things can happen in the middle of a poll.
//
// The site yard polls the meters a and b, each on a bus of its own. The site well has
// only a job, which records the meter tank. Every meter counts the true seconds since
// the world began, so a stored value tells when it was really read.
type world struct {
	t    *testing.T
	dir  string
	host *Host
	// stopHost ends the host, and returns what Close has said.
	stopHost func() error

	born time.Time
	// clockError is how far the wall clock is off, and slept how long the machine has
	// been suspended.
	clockError, slept atomic.Int64
	synchronised      atomic.Bool
	meters            map[string]*secondsMeter
	// lines has the line of each meter, and ports is how the present host reaches them.
	lines     map[string]*wire.Line
	ports     *client.Ports
	hookDelay atomic.Int64
	jobDelay  atomic.Int64

	mu sync.Mutex
	// What the next load of yard declares.
	site  api.Site
	polls []api.Poll
	model *meter.Model
	// driverError is what the driver's identify step fails with, after 5 s.
	driverError error
	// told has the alarms that hooks have got, and believed those not yet recovered.
	told     []string
	believed map[string]bool
	log      strings.Builder
}

var worldStart = at("2026-03-01 12:00").Add(30 * time.Second)

// inWorld lends a world in which no host runs yet.
func inWorld(t *testing.T, use func(*world)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		w := &world{t: t, dir: t.TempDir(), born: time.Now(), site: api.Site{Timezone: "UTC"}}
		w.polls = []api.Poll{{Cron: "* * * * *", Meters: []string{"a", "b"}}}
		w.meters = map[string]*secondsMeter{"a": {world: w}, "b": {world: w}}
		w.believed = map[string]bool{}
		w.editDriver()
		defer func() {
			if w.host != nil {
				_ = w.stop() // a test that cares has stopped it
			}
		}()
		use(w)
	})
}

// now is the true time.
func (w *world) now() time.Time {
	return worldStart.Add(time.Since(w.born) + time.Duration(w.slept.Load()))
}

// setClock sets the wall clock to the true time plus an error.
func (w *world) setClock(wrongBy time.Duration) {
	w.clockError.Store(int64(wrongBy))
	w.synchronised.Store(false)
}

func (w *world) pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func (w *world) load(change ...func(*Config)) {
	w.t.Helper()
	log := slog.New(slog.NewTextHandler(worldLog{w}, nil))
	c := Config{Dir: w.dir, Clock: worldClock{clock.System(), w}, Log: log, Scripts: w, NoSync: true}
	w.wire(c.Clock)
	c.Protocols = []protocol.Protocol{modbus.NewOn(w.ports, c.Clock, w)}
	for _, f := range change {
		f(&c)
	}
	w.mu.Lock()
	clear(w.believed)
	w.mu.Unlock()
	w.host = New(c)
	w.stopHost = w.host.Close
	if err := w.host.Load(context.Background(), []string{"yard.js", "well.js"}); err != nil {
		w.t.Fatal(err)
	}
}

// busOf returns the URL of a meter's bus, which leads to its line in memory.
func busOf(meter string) string { return "tcp://" + meter + ".test:502" }

func (w *world) wire(c clock.Clock) {
	w.lines = map[string]*wire.Line{}
	for name, m := range w.meters {
		w.lines[busOf(name)] = wire.New(wire.Config{Clock: c, Devices: []wire.Device{m}})
	}
	lines := w.lines
	dial := func(ctx context.Context, port transport.Spec) (transport.Link, error) {
		return lines[port.Name()].Dial(ctx, port)
	}
	locate := func(_ context.Context, port transport.Spec) []string { return []string{port.Address} }
	w.ports = client.NewPorts(c, dial, locate)
}

func (w *world) start(change ...func(*Config)) {
	w.t.Helper()
	w.load(change...)
	w.stopHost = runInBackground(w.host)
	synctest.Wait()
}

// runInBackground returns what stops the host and closes it.
func runInBackground(h *Host) (stop func() error) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { h.Run(ctx, func() {}) })
	return func() error {
		cancel()
		running.Wait()
		return h.Close()
	}
}

func (w *world) stop() error {
	w.host = nil
	return w.stopHost()
}

func (w *world) mustStop() {
	w.t.Helper()
	if err := w.stop(); err != nil {
		w.t.Error(err)
	}
}

// edit changes what yard declares, and has a running host load it.
func (w *world) edit(change func()) {
	w.mu.Lock()
	change()
	w.mu.Unlock()
	if w.host != nil {
		w.host.Reload()
		synctest.Wait()
	}
}

// editDriver makes the next load find another version of the driver.
func (w *world) editDriver() {
	w.model = &meter.Model{About: meter.About{Name: "seconds"}, Code: secondsDriver{w}}
}

// occupy holds a meter's bus for a while, as a scan or a stuck driver would.
func (w *world) occupy(name string, d time.Duration) {
	h := w.host
	ctx := h.work.UntilAbort()
	spec, _ := busurl.Parse(busOf(name))
	bus := w.ports.NewBus()
	h.work.Go(func() {
		defer bus.Close()
		_ = bus.Hold(ctx, spec, func(*client.Conn) error { return h.Clock.Sleep(ctx, d) }) // it may be cut short
	})
	synctest.Wait()
}

func (w *world) problems() string { return strings.Join(w.host.Status().Problems, "\n") }

func (w *world) expectProblem(part string) {
	w.t.Helper()
	if !strings.Contains(w.problems(), part) {
		w.t.Errorf("the problems are %q, and lack %q", w.problems(), part)
	}
}

func (w *world) expectOK() {
	w.t.Helper()
	if problems := w.problems(); problems != "" {
		w.t.Error("health is not OK:", problems)
	}
}

// expectTold checks the alarms that a site's hooks have got since the last check.
func (w *world) expectTold(site string, want ...string) {
	w.t.Helper()
	w.mu.Lock()
	defer w.mu.Unlock()
	var got []string
	for _, alarm := range w.told {
		if rest, found := strings.CutPrefix(alarm, site+" "); found {
			got = append(got, strings.TrimSpace(rest))
		}
	}
	if !slices.Equal(got, want) {
		w.t.Errorf("the hooks of %s got %q, want %q", site, got, want)
	}
	w.told = slices.DeleteFunc(w.told, func(alarm string) bool { return strings.HasPrefix(alarm, site+" ") })
}

// sample is a stored reading, with the true time at which it was read.
type sample struct {
	meter         string
	stamped, read time.Time
	billed        bool
}

func (s sample) rightlyStamped() bool { return s.stamped.Sub(s.read).Abs() < time.Minute }

// samples returns what the store has, which is the file at its path if no host runs.
func (w *world) samples() (all []sample) {
	w.t.Helper()
	h := w.host
	if h == nil {
		h = New(Config{Dir: w.dir, Clock: clock.System(), Log: slog.New(slog.DiscardHandler)})
		defer h.Close()
	}
	db, err := h.Store()
	if err != nil {
		w.t.Fatal(err)
	}
	corrections, err := db.Corrections("")
	if err != nil {
		w.t.Fatal(err)
	}
	err = db.Scan(context.Background(), store.Query{}, func(r reading.Reading) error {
		seconds, _ := r.Get("energy_import")
		read := worldStart.Add(time.Duration(seconds.Float64()) * time.Second)
		excluded := slices.ContainsFunc(corrections, func(c reading.Correction) bool {
			inRange := !r.Time.Before(c.From) && r.Time.Before(c.To)
			return c.Site == r.Site && inRange && !c.Spares(r.Meter, r.Time.UnixMilli())
		})
		all = append(all, sample{meter: r.Meter, stamped: r.Time, read: read, billed: !excluded})
		return nil
	})
	if err != nil {
		w.t.Fatal(err)
	}
	return all
}

func (w *world) stored(meter string) int {
	w.t.Helper()
	return len(slices.DeleteFunc(w.samples(), func(s sample) bool { return s.meter != meter }))
}

type worldClock struct {
	clock.Clock
	world *world
}

func (c worldClock) Now() time.Time {
	return c.world.now().Add(time.Duration(c.world.clockError.Load()))
}

func (c worldClock) Suspended() time.Duration { return time.Duration(c.world.slept.Load()) }
func (c worldClock) Synchronised() bool       { return c.world.synchronised.Load() }

type worldLog struct{ *world }

func (l worldLog) Write(line []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.log.Write(line)
}

// secondsMeter has the true seconds, a power and a serial number, in two registers each.
type secondsMeter struct {
	world     *world
	dead      atomic.Bool
	exchanges atomic.Uint32
}

func (m *secondsMeter) Station() wire.Station { return wire.Station{Unit: 1, Dead: m.dead.Load()} }

func (m *secondsMeter) Serve(r frame.Request) ([]byte, error) {
	const power, serial = 100, 200
	value := uint32(m.world.now().Sub(worldStart) / time.Second)
	known := slices.Contains([]uint16{0, power, serial}, r.Address)
	if r.Function != frame.ReadHolding || r.Count != 2 || !known {
		return nil, frame.IllegalAddress
	}
	if r.Address == serial {
		value = 1000 + m.exchanges.Load()
	}
	return binary.BigEndian.AppendUint32(nil, value), nil
}

type secondsDriver struct{ *world }

func (secondsDriver) Has(step meter.Step) bool {
	return step == meter.StepTable || step == meter.StepIdentify
}

func (secondsDriver) Locate(int, string) string { return "seconds.js" }

func (d secondsDriver) Run(_ context.Context, step meter.Step, io *meter.IO, _ ...any) (json.RawMessage, error) {
	if step == meter.StepTable {
		return json.RawMessage(`{"serial": [200, "u32"], "registers": [
			["energy_import", 0, "u32", "1 kWh", {"rollover": 1000000000}], ["power", 100, "u32", "1 W"]]}`), nil
	}
	d.mu.Lock()
	err := d.driverError
	d.mu.Unlock()
	if _, onBus := io.Port.(*client.Conn); onBus && err != nil {
		time.Sleep(5 * time.Second)
		return nil, err
	}
	return json.RawMessage(`{}`), nil
}

// Load implements modbus.Drivers.
func (w *world) Load(string) (*meter.Model, []string, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.model, nil, nil
}

// All implements modbus.Drivers.
func (w *world) All() ([]*meter.Model, error) { return nil, nil }

// Find implements Scripts.
func (w *world) Find(paths []string) ([]string, error) { return paths, nil }

// Start implements Scripts.
func (w *world) Start(caller api.Caller) (Script, error) {
	session := caller.(*session.Session)
	h := api.Handlers{}
	api.Load.Handle(h, func(ctx context.Context, p api.Program) (api.Loaded, error) {
		declare := w.declareYard
		if p.Path == "well.js" {
			declare = w.declareWell
		}
		return api.Loaded{Code: "code", Hooks: true}, declare(ctx, session)
	})
	api.RunJob.Handle(h, func(ctx context.Context, _ api.JobRun) (api.None, error) {
		_, err := api.Record.Call(ctx, session, api.Recording{Readings: []reading.Reading{w.readTank()}})
		time.Sleep(time.Duration(w.jobDelay.Load()))
		return api.None{}, err
	})
	api.Notify.Handle(h, func(_ context.Context, a api.Alarm) (api.None, error) {
		time.Sleep(time.Duration(w.hookDelay.Swap(0)))
		w.hear(session.Draft().Name(), a)
		return api.None{}, nil
	})
	return process{h}, nil
}

func (w *world) readTank() reading.Reading {
	energy, _ := reading.Lookup("energy_import")
	seconds := reading.FromInt(int64(w.now().Sub(worldStart)/time.Second), 0)
	return reading.Reading{Meter: "tank", Values: []reading.Value{{Quantity: energy, Number: seconds}}}
}

func (w *world) hear(site string, a api.Alarm) {
	w.mu.Lock()
	defer w.mu.Unlock()
	subject := a.Kind + " " + a.Name
	if a.Error == nil {
		w.told = append(w.told, site+" recovered "+subject)
		delete(w.believed, site+" "+subject)
		return
	}
	w.told = append(w.told, site+" failed "+subject)
	w.believed[site+" "+subject] = true
}

func (w *world) declareWell(ctx context.Context, session api.Caller) error {
	if _, err := api.SetSite.Call(ctx, session, api.Site{Timezone: "UTC"}); err != nil {
		return err
	}
	_, err := api.AddJob.Call(ctx, session, api.Job{Name: "dip", Cron: "* * * * *"})
	return err
}

func (w *world) declareYard(ctx context.Context, session api.Caller) error {
	w.mu.Lock()
	site := w.site
	polls := w.polls
	w.mu.Unlock()
	if _, err := api.SetSite.Call(ctx, session, site); err != nil {
		return err
	}
	for _, name := range []string{"a", "b"} {
		options := api.MeterOptions{Bus: busOf(name), Model: "seconds", Tags: map[string]string{"zone": site.Timezone}}
		if _, err := api.AddMeter.Call(ctx, session, api.Meter{Name: name, MeterOptions: options}); err != nil {
			return err
		}
	}
	for _, p := range polls {
		if _, err := api.AddPoll.Call(ctx, session, p); err != nil {
			return err
		}
	}
	return nil
}
