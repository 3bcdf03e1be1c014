// Package definition is what a site script declares: its meters, polls, jobs and targets.
// A Draft checks each declaration as it is made, and attaches the meters to their buses.
// The Site that comes of it does not change.
//
// It runs nothing, and knows no JavaScript and no protocol.
package definition

import (
	"maps"
	"slices"
	"sync"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/buses"
	"meterhost/engine/data"
	"meterhost/engine/protocol"
	"meterhost/engine/publish"
	"meterhost/engine/schedule"
	"meterhost/store"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// Site is one version of a site.
type Site struct {
	Name string
	// Timezone is the name of Zone, or empty for the machine's.
	Timezone  string
	Zone      *time.Location
	Retention store.Retention
	// These are in the order in which they were declared.
	Meters  []*Meter
	Polls   []*Poll
	Jobs    []*Job
	Targets []publish.Target

	// InUse counts the polls under way. Release waits for them.
	InUse sync.WaitGroup

	buses      *buses.Registry
	byName     map[string]*Meter
	successors reading.Successors
}

// Meter is a declared meter.
type Meter struct {
	api.Meter
	// Driver is the loaded model, or nil.
	Driver protocol.Model
	// OnBus is nil for a meter that is virtual, or has only stored readings.
	OnBus *buses.Meter

	// These are Changes and Until with their times settled.
	changes []reading.Change
	until   time.Time
}

// Poll is meters to read on a schedule.
type Poll struct {
	// Key tells the same poll in the next version of the script.
	Key        string
	Cron       schedule.Cron
	Quantities []string
	Meters     []*Meter
	// ByBus has the same meters.
	ByBus map[*buses.Bus][]*Meter
	// Interval is the least time between two runs.
	Interval time.Duration
}

// Job is a function of the script to run on a schedule.
type Job struct {
	Name    string
	Cron    schedule.Cron
	CatchUp bool
	Timeout time.Duration
}

// Meter returns the meter of a name, or nil.
func (s *Site) Meter(name string) *Meter { return s.byName[name] }

func (s *Site) findMeter(name string) (*Meter, error) {
	if m := s.byName[name]; m != nil {
		return m, nil
	}
	return nil, problem.Unknown("meter", name, slices.Sorted(maps.Keys(s.byName)))
}

// Job returns the job of a name, or nil.
func (s *Site) Job(name string) *Job {
	for _, j := range s.Jobs {
		if j.Name == name {
			return j
		}
	}
	return nil
}

// Empty reports whether nothing has been declared.
func (s *Site) Empty() bool { return len(s.Meters) == 0 && s.Schedules() == 0 }

// Schedules counts the polls, jobs and targets.
func (s *Site) Schedules() int { return len(s.Polls) + len(s.Jobs) + len(s.Targets) }

// Release takes the meters off their buses, once no poll uses them.
func (s *Site) Release() {
	s.InUse.Wait()
	for _, m := range s.Meters {
		if m.OnBus != nil {
			s.buses.Detach(m.OnBus)
		}
	}
}

// Catalog returns what the store is to remember of the site. Layouts has those of the
// meters that have been read, by name.
func (s *Site) Catalog(layouts map[string]protocol.Layout) *data.Declaration {
	polled := map[*Meter]bool{}
	for _, p := range s.Polls {
		for _, m := range p.Meters {
			polled[m] = true
		}
	}
	declaration := &data.Declaration{Site: reading.Site{Name: s.Name, Timezone: s.Timezone}}
	for _, m := range s.Meters {
		entry := data.DeclaredMeter{Meter: m.catalogEntry(), Polled: polled[m]}
		if layout := layouts[m.Name]; layout != nil {
			entry.Rollovers = layout.Rollovers()
		}
		declaration.Meters = append(declaration.Meters, entry)
	}
	return declaration
}

// Terms returns what the site says of its meters, to hold against the bills that it has issued.
func (s *Site) Terms() api.Terms {
	terms := api.Terms{Site: s.Name}
	for _, m := range s.Meters {
		terms.Meters = append(terms.Meters, m.catalogEntry())
	}
	return terms
}

func (m *Meter) catalogEntry() reading.Meter {
	return reading.Meter{
		Name:       m.Name,
		Model:      m.ModelName(),
		Tags:       m.Tags,
		Multiplier: orZero(m.Multiplier),
		Rollover:   orZero(m.Rollover),
		MaxPower:   orZero(m.MaxPower),
		MaxFlow:    orZero(m.MaxFlow),
		Add:        m.Add,
		Subtract:   m.Subtract,
		Changes:    m.changes,
		Formerly:   m.Formerly,
		Until:      m.until,
	}
}

func orZero(d *reading.Decimal) reading.Decimal {
	if d == nil {
		return reading.Decimal{}
	}
	return *d
}

// ModelName is the name that the driver gives itself, where Model may be a path.
func (m *Meter) ModelName() string {
	if m.Driver == nil {
		return ""
	}
	return m.Driver.Name()
}

func (m *Meter) virtual() bool { return len(m.Add)+len(m.Subtract) > 0 }

// CheckOnBus refuses a meter that cannot be talked to.
func (m *Meter) CheckOnBus() error {
	if m.virtual() {
		return problem.Invalidf("%s is a virtual meter, which exists in bills only", m.Name).WithHint("read its parts")
	}
	if m.OnBus == nil {
		return problem.Invalidf("%s has no bus", m.Name)
	}
	return nil
}

// CheckReadable refuses a meter that cannot give a reading.
func (m *Meter) CheckReadable() error {
	if err := m.CheckOnBus(); err != nil {
		return err
	}
	return m.OnBus.CheckReadable()
}

// Attached returns the protocol's side of some meters that are on buses.
func Attached(meters []*Meter) []protocol.Meter {
	attached := make([]protocol.Meter, len(meters))
	for i, m := range meters {
		attached[i] = m.OnBus.Meter
	}
	return attached
}
