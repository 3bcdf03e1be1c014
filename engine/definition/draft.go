package definition

import (
	"cmp"
	"context"
	"sync"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/buses"
	"meterhost/engine/clock"
	"meterhost/engine/data"
	"meterhost/engine/protocol"
	"meterhost/store"
	"meterhost/store/period"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// Limits on what one site declares.
const (
	maxMeters    = 50_000
	maxSchedules = 20_000
)

// Config describes a draft.
type Config struct {
	Buses *buses.Registry
	Clock clock.Clock
	// JobTimeout is that of a job which states none.
	JobTimeout time.Duration
	// Script is the path of the script, if the host runs it. Otherwise the draft is that
	// of the REPL or a command, where a later declaration replaces an earlier one.
	Script string
	// Previous is the version of the script that is being hosted, or nil.
	Previous *Site
	// Restart says that this is the same version again, which keeps its drivers.
	Restart bool
}

// Draft is a site while it is being declared. It is safe for concurrent use.
type Draft struct {
	config Config
	// owner is nil unless the host runs the script.
	owner *buses.Owner

	mu   sync.Mutex
	site *Site
	// dir is where the paths of drivers start from.
	dir string
	// models has the loaded drivers, and files what was read for them.
	models map[modelKey]protocol.Model
	files  []string
	// nameGiven says that the caller has named a site to work in.
	nameGiven bool
	// nameUsed says that something rests on the name, so a script cannot change it.
	nameUsed bool
	// sealed says that nothing more can be declared.
	sealed bool
}

// modelKey has the name that the script gives. Each protocol has its own meaning for it.
type modelKey struct {
	protocol protocol.Protocol
	name     string
}

// NewDraft returns an empty site named repl.
func NewDraft(c Config) *Draft {
	d := &Draft{config: c, models: map[modelKey]protocol.Model{}}
	d.site = &Site{Name: api.UnnamedSite, Zone: time.Local, buses: c.Buses, byName: map[string]*Meter{}}
	d.site.successors = reading.Successors{}
	if c.Script != "" {
		d.owner = &buses.Owner{Script: c.Script}
	}
	if c.Restart {
		for _, m := range c.Previous.Meters {
			if m.Driver != nil {
				d.models[modelKey{m.OnBus.Bus.Protocol(), m.Model}] = m.Driver
			}
		}
	}
	return d
}

// Serve gives a caller the operations that declare.
func (d *Draft) Serve(h api.Handlers) {
	api.SetSite.Handle(h, d.setSite)
	api.AddMeter.Handle(h, d.addMeter)
	api.AddPoll.Handle(h, d.addPoll)
	api.AddJob.Handle(h, d.addJob)
	api.AddTarget.Handle(h, d.addTarget)
}

// Begin says where the paths of drivers start from and, unless that is empty, what the
// site is called until site() says otherwise.
func (d *Draft) Begin(dir, name string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.dir = dir
	d.nameGiven = name != ""
	d.site.Name = cmp.Or(name, d.site.Name)
}

func (d *Draft) hosted() bool { return d.owner != nil }

// Name returns the site's name so far.
func (d *Draft) Name() string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.site.Name
}

// UseName returns the site's name, which is settled from then on.
func (d *Draft) UseName() string {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.nameUsed = true
	return d.site.Name
}

// Meter finds a meter by its name.
func (d *Draft) Meter(name string) (*Meter, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.site.findMeter(name)
}

// Files lists the files that drivers have been read from.
func (d *Draft) Files() []string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.files
}

// Unhosted returns what has been declared and is not in the catalog, or nil. It settles the name.
func (d *Draft) Unhosted() *data.Declaration {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.nameUsed = true
	hasSite := d.nameGiven || len(d.site.Meters) > 0
	if d.sealed || !hasSite {
		return nil
	}
	return d.site.Catalog(nil)
}

// Site returns what has been declared. It can change until the draft is sealed.
func (d *Draft) Site() *Site { return d.site }

// Seal ends the declarations. The caller takes over the site, and must release it.
func (d *Draft) Seal() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.sealed = true
}

// Discard releases the site, unless the draft has been sealed.
func (d *Draft) Discard() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.sealed {
		d.sealed = true
		d.site.Release()
	}
}

// declare lets change add to the site. Call names the script's function, for an error.
func (d *Draft) declare(call string, change func() error) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.sealed {
		return problem.Invalidf("%s() cannot be called from a job", call).
			WithHint("move it to the top level of the script")
	}
	if len(d.site.Meters) >= maxMeters || d.site.Schedules() >= maxSchedules {
		const text = "a site has at most %d meters, and %d polls, jobs and targets"
		return problem.New(problem.Limit, text, maxMeters, maxSchedules)
	}
	return change()
}

// setSite returns the declaration with its name filled in.
func (d *Draft) setSite(_ context.Context, in api.Site) (api.Site, error) {
	err := d.declare("site", func() error {
		in.Name = cmp.Or(in.Name, d.site.Name)
		if d.nameUsed && d.hosted() {
			return problem.Invalidf("site() comes too late").WithHint("call it once, at the top of the script")
		}
		zone, err := period.Zone(in.Timezone)
		if err != nil {
			return err
		}
		if err := reading.CheckName("site", in.Name); err != nil {
			return err
		}
		retention, err := parseRetention(in.Retention)
		if err != nil {
			return err
		}
		d.site.Name = in.Name
		d.site.Timezone = in.Timezone
		d.site.Zone = zone
		d.site.Retention = retention
		d.nameUsed = true
		return nil
	})
	return in, err
}

func parseRetention(r *api.Retention) (parsed store.Retention, _ error) {
	if r == nil {
		return parsed, nil
	}
	const day, forever = 24 * time.Hour, 1 << 62
	for _, field := range []struct {
		name, text  string
		into        *time.Duration
		least, most time.Duration
		want        string
	}{
		{"thinAfter", r.ThinAfter, &parsed.ThinAfter, day, forever, `at least "1d"`},
		{"thinTo", r.ThinTo, &parsed.ThinTo, time.Second, day, `from "1s" to "1d"`},
		{"dropGaugesAfter", r.DropGaugesAfter, &parsed.DropGaugesAfter, day, forever, `at least "1d"`},
	} {
		if field.text == "" {
			continue
		}
		length, err := period.ParseDuration(field.text)
		if err != nil || length < field.least || length > field.most {
			return parsed, problem.Invalidf("%s cannot be %.40q", field.name, field.text).
				WithHint("give a time, %s", field.want)
		}
		*field.into = length
	}
	if parsed.ThinTo != 0 && parsed.ThinAfter == 0 {
		return parsed, problem.Invalidf("thinTo needs thinAfter")
	}
	return parsed, nil
}
