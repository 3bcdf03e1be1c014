package host

import (
	"maps"
	"slices"
	"sync"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/meter"
	"meterhost/engine/publish"
	"meterhost/engine/schedule"
	"meterhost/engine/transport"
	"meterhost/store"
	"meterhost/store/problem"
)

// Limits on what one site declares.
const (
	maxMeters    = 50_000
	maxSchedules = 20_000
)

// definition is what a script has declared. Once hosted, it does not change.
type definition struct {
	api.Site
	zone      *time.Location
	retention store.Retention
	devices   []*device
	byName    map[string]*device
	polls     []*poll
	jobs      []*job
	targets   []publish.Target
	// polling counts the polls under way, which keep the lines open.
	polling sync.WaitGroup
}

// device is a declared meter. One with no line is virtual, or has only stored readings.
type device struct {
	api.Meter
	model *meter.Model
	// meter is nil without a model. The holder of the line owns it.
	meter *meter.Meter
	// owner is nil unless the host runs the script.
	owner *site
	// These need the mutex of the lines, since configuring can move a meter.
	spec busurl.Spec
	unit uint8
	line *line
}

type poll struct {
	cron       schedule.Cron
	quantities []string
	devices    []*device
	// key tells the same poll in the next version of the script.
	key string
	// interval is the least time between two runs.
	interval time.Duration
}

type job struct {
	api.Job
	cron    schedule.Cron
	timeout time.Duration
}

func newDefinition(name string) *definition {
	return &definition{Site: api.Site{Name: name}, zone: time.Local, byName: map[string]*device{}}
}

func (def *definition) device(name string) (*device, error) {
	if d := def.byName[name]; d != nil {
		return d, nil
	}
	return nil, problem.Unknown("meter", name, slices.Sorted(maps.Keys(def.byName)))
}

func (def *definition) job(name string) *job {
	for _, j := range def.jobs {
		if j.Name == name {
			return j
		}
	}
	return nil
}

func (def *definition) empty() bool { return len(def.devices)+len(def.jobs)+len(def.targets) == 0 }

func (def *definition) polled() map[*device]bool {
	polled := map[*device]bool{}
	for _, p := range def.polls {
		for _, d := range p.devices {
			polled[d] = true
		}
	}
	return polled
}

func (def *definition) release(h *Host) {
	def.polling.Wait()
	for _, d := range def.devices {
		if d.Bus != "" {
			h.lines.leave(d)
		}
	}
}

// check refuses a meter that cannot be talked to, or has no model if one is needed.
func (d *device) check(needModel bool) error {
	switch {
	case len(d.Add)+len(d.Subtract) > 0:
		return problem.Invalidf("%s is a virtual meter, which exists in bills only", d.Name).WithHint("read its parts")
	case d.Bus == "":
		return problem.Invalidf("%s has no bus", d.Name)
	case needModel && d.model == nil:
		return problem.Invalidf("%s has no model, so it has raw access only", d.Name).WithHint("declare one, or use readHolding and the like")
	}
	return nil
}

// clash refuses two meters that cannot share their line.
func clash(a, b *device) error {
	if a.spec.Framing != b.spec.Framing || a.spec.Medium == transport.Serial && a.spec.Line != b.spec.Line {
		return problem.Invalidf("%s is on %s, but %s is on %s", a.Name, a.spec.URL(), b.Name, b.spec.URL()).
			WithHint("meters on one line need the same framing and line settings")
	}
	return nil
}
