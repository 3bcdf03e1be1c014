package bindings

import (
	"cmp"
	"encoding/json"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/dop251/goja"

	"meterhost/bindings/js"
	"meterhost/engine/api"
	"meterhost/store/period"
	"meterhost/store/problem"
)

func siteName(path string) string { return strings.TrimSuffix(filepath.Base(path), filepath.Ext(path)) }

func (r *Runtime) setSite(c call) goja.Value {
	var site api.Site
	r.AtMost(c, 1, "site({ name, timezone })")
	r.Required("the argument of site()", c.Argument(0), &site)
	r.defined(c.Argument(0), "name", "timezone")
	site = Ask(r, api.SetSite, site)
	r.site = site.Name
	if site.Timezone != "" {
		zone, err := period.Zone(site.Timezone)
		r.Check(err)
		r.zone = zone
		// goja's Date knows only the process's zone, and a process has one site.
		_ = time.Local.String() // it is loaded on first use, which must not come after this
		*time.Local = *zone
	}
	return goja.Undefined()
}

func (r *Runtime) meter(c call) goja.Value {
	var m api.Meter
	r.AtMost(c, 2, "meter(name, { bus, unit, model })")
	r.Required("the meter's name", c.Argument(0), &m.Name)
	if len(c.Arguments) == 1 {
		return r.knownMeter(m.Name)
	}
	r.Required("the meter's options", c.Argument(1), &m.MeterOptions)
	r.defined(c.Argument(1), "bus", "unit", "model", "multiplier", "add", "subtract")
	if len(m.Add)+len(m.Subtract) == 0 {
		m.Bus = cmp.Or(m.Bus, r.defaultBus)
	}
	return r.AddMeter(m)
}

// defined refuses options that are named and undefined, where taking their
// default would give wrong numbers.
func (r *Runtime) defined(options goja.Value, names ...string) {
	object := options.ToObject(r.VM)
	for _, name := range object.Keys() {
		if slices.Contains(names, name) && goja.IsUndefined(object.Get(name)) {
			r.Check(problem.Invalidf("%s is undefined", name).WithHint("is its value misspelt, or declared further down? For the default, leave it out"))
		}
	}
}

func (r *Runtime) AddMeter(m api.Meter) *goja.Object {
	m = Ask(r, api.AddMeter, m)
	if m.Tags == nil {
		m.Tags = map[string]string{}
	}
	object := r.VM.CreateObject(r.meterPrototype)
	fix := func(name string, value any) {
		r.Check(object.DefineDataProperty(name, r.Return(value), goja.FLAG_FALSE, goja.FLAG_FALSE, goja.FLAG_TRUE))
	}
	fix("name", m.Name)
	if m.Bus != "" {
		fix("bus", m.Bus)
		fix("unit", m.Unit)
	}
	if m.Model != "" {
		fix("model", m.Model)
	}
	fix("tags", m.Tags)
	if r.meters[m.Name] == nil {
		r.meterOrder = append(r.meterOrder, m.Name)
	}
	r.meters[m.Name] = object
	return object
}

func (r *Runtime) knownMeter(name string) *goja.Object {
	if r.meters[name] == nil {
		r.Check(problem.Unknown("meter", name, r.meterOrder))
	}
	return r.meters[name]
}

func (r *Runtime) allMeters(call) goja.Value {
	var list []any
	for _, name := range r.meterOrder {
		list = append(list, r.meters[name])
	}
	return r.VM.NewArray(list...)
}

// names reads a name or a meter, or a list of them.
func (r *Runtime) names(what string, value goja.Value) (names []string) {
	if js.IsArray(value) {
		r.Optional(what, value, &names)
		return names
	}
	if !js.Given(value) {
		return nil
	}
	names = make([]string, 1)
	r.Optional(what, value, &names[0])
	return names
}

// QuantityList reads the quantities of a read or poll. None at all would mean all
// of them, which an empty list does not say.
func (r *Runtime) QuantityList(value goja.Value) []string {
	list := r.names("quantities", value)
	if js.Given(value) && len(list) == 0 {
		r.Check(problem.Invalidf("the list of quantities is empty"))
	}
	return list
}

func (r *Runtime) poll(c call) goja.Value {
	var p api.Poll
	var options struct {
		Quantities any `json:"quantities"`
	}
	r.AtMost(c, 3, "poll(cron, [meters], { quantities })")
	r.Required("the cron line", c.Argument(0), &p.Cron)
	p.Meters = r.names("meters", c.Argument(1))
	r.Optional("the poll's options", c.Argument(2), &options)
	p.Quantities = r.QuantityList(r.Return(options.Quantities))
	Ask(r, api.AddPoll, p)
	return goja.Undefined()
}

func (r *Runtime) schedule(c call) goja.Value {
	const usage = "schedule(name, cron, options?, function)"
	var job api.Job
	r.AtMost(c, 4, usage)
	fn, ok := goja.AssertFunction(c.Argument(max(len(c.Arguments)-1, 2)))
	if !ok {
		r.Check(problem.Invalidf("the job lacks its name, cron line or function").WithHint("write %s", usage))
	}
	if kind := c.Arguments[len(c.Arguments)-1].ToObject(r.VM).GetSymbol(goja.SymToStringTag); kind != nil && kind.String() == "GeneratorFunction" {
		r.Check(problem.Invalidf("a generator would never run: remove the * after function"))
	}
	r.Required("the job's name", c.Argument(0), &job.Name)
	r.Required("the cron line", c.Argument(1), &job.Cron)
	if len(c.Arguments) == 4 {
		r.Optional("the job's options", c.Argument(2), &job.JobOptions)
	}
	Ask(r, api.AddJob, job)
	r.jobs[job.Name] = fn
	return goja.Undefined()
}

func (r *Runtime) publish(c call) goja.Value {
	var target api.Target
	var options map[string]any
	r.AtMost(c, 2, "publish(url, options)")
	r.Secret().Required("the URL", c.Argument(0), &target.URL)
	r.Secret().Optional("the options", c.Argument(1), &options)
	for _, key := range []string{"ca", "cert", "key"} {
		if path, ok := options[key].(string); ok && path != "" && !filepath.IsAbs(path) {
			options[key] = filepath.Join(r.dir(), path)
		}
	}
	target.Options, _ = json.Marshal(options) // it came from JSON
	Ask(r, api.AddTarget, target)
	return goja.Undefined()
}

func (r *Runtime) hook(forErrors bool) func(call) goja.Value {
	return func(c call) goja.Value {
		fn, ok := goja.AssertFunction(c.Argument(0))
		if !ok || r.job != "" {
			r.Check(problem.Invalidf("a hook takes a function, at the top level of the script"))
		}
		r.hooks[forErrors] = append(r.hooks[forErrors], fn)
		return goja.Undefined()
	}
}

// MeterNames lists the meters in the order that they were declared.
func (r *Runtime) MeterNames() []string { return slices.Clone(r.meterOrder) }

// MeterNamed returns a meter's object, or nil if there is no such meter.
func (r *Runtime) MeterNamed(name string) *goja.Object { return r.meters[name] }

// IsMeter reports whether an object is a meter.
func (r *Runtime) IsMeter(object *goja.Object) bool { return object.Prototype() == r.meterPrototype }
