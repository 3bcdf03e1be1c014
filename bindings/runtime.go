// Package bindings is the script API: it runs site scripts and the REPL in goja,
// and turns their calls into those of package api. It knows nothing of bytes on a
// bus or of the database.
package bindings

import (
	"context"
	_ "embed"
	"errors"
	"maps"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"time"

	"github.com/dop251/goja"

	"meterhost/bindings/js"
	"meterhost/engine/api"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// Types is meterhost.d.ts, the reference of the script API.
//
//go:embed meterhost.d.ts
var Types string

// Runtime is one script with its API. One goroutine at a time may use it.
type Runtime struct {
	js.Bridge
	host    api.Caller
	program api.Program
	// ctx is that of the run under way, and job its name.
	ctx context.Context
	job string

	// site is empty at a REPL with no script, whose queries cover all sites.
	site string
	zone *time.Location
	// defaultBus is for meters that name none.
	defaultBus string

	meterPrototype *goja.Object
	meters         map[string]*goja.Object
	meterOrder     []string
	jobs           map[string]goja.Callable
	hooks          map[bool][]goja.Callable // by whether they are for errors
	// quantities has those that readings have brought, so that recording one keeps its kind.
	quantities map[string]*reading.Quantity
	// ownNames has those that have been found to be no slip for one of the vocabulary.
	ownNames map[string]bool
	rejected []*goja.Promise
	secrets  secrets
	// print takes what the console says. If nil, the host does.
	print func(api.LogLine)
}

// Config describes a Runtime.
type Config struct {
	Host    api.Caller
	Program api.Program
	// DefaultBus is for meters that name none.
	DefaultBus string
	// Print takes what the console says. If nil, the host does.
	Print func(api.LogLine)
}

// New returns a runtime that has the API and has run nothing yet.
func New(c Config) *Runtime {
	r := &Runtime{
		Bridge: js.NewBridge(js.New()), host: c.Host, program: c.Program,
		site: siteName(c.Program.Path), defaultBus: c.DefaultBus, print: c.Print,
		ctx: context.Background(), zone: time.Local,
		meters: map[string]*goja.Object{}, jobs: map[string]goja.Callable{}, hooks: map[bool][]goja.Callable{},
		quantities: map[string]*reading.Quantity{}, ownNames: map[string]bool{},
	}
	r.VM.SetPromiseRejectionTracker(func(p *goja.Promise, op goja.PromiseRejectionOperation) {
		if r.rejected = slices.DeleteFunc(r.rejected, func(q *goja.Promise) bool { return q == p }); op == goja.PromiseRejectionReject {
			r.rejected = append(r.rejected, p)
		}
	})
	if c.Program.Virtual {
		r.VM.SetTimeSource(r.now)
	}
	r.meterPrototype = r.object(r.meterMethods())
	r.define(r.VM.GlobalObject(), r.globals())
	return r
}

type (
	call    = goja.FunctionCall
	members = map[string]any
)

func (r *Runtime) globals() members {
	return members{
		"site": r.setSite, "meter": r.meter, "meters": r.allMeters, "poll": r.poll, "schedule": r.schedule, "publish": r.publish,
		"onError": r.hook(true), "onRecover": r.hook(false),
		"readAll": r.readAll, "decode": r.Decode, "encode": r.Encode,
		"record": r.record, "readings": r.readings, "billing": r.billing(false), "intervals": r.billing(true), "period": r.period, "amount": r.amount,
		"exportCSV": r.exportCSV, "exportReadings": r.exportReadings, "exportBilling": r.exportBilling,
		"sleep": r.sleep, "env": r.env,
		"state":   r.object(members{"get": r.getState, "set": r.setState, "delete": r.deleteState}),
		"http":    r.object(members{"get": r.httpGet, "post": r.httpPost}),
		"console": r.object(r.consoleMethods()),
	}
}

// define sets properties in the order of their names.
func (r *Runtime) define(object *goja.Object, m members) *goja.Object {
	for _, name := range slices.Sorted(maps.Keys(m)) {
		r.Check(object.Set(name, m[name]))
	}
	return object
}

func (r *Runtime) object(m members) *goja.Object { return r.define(r.VM.NewObject(), m) }

// ordered returns an object with properties from pairs of name and value.
func (r *Runtime) ordered(pairs ...any) *goja.Object {
	object := r.VM.NewObject()
	for i := 0; i < len(pairs); i += 2 {
		r.Check(object.Set(pairs[i].(string), pairs[i+1]))
	}
	return object
}

// Ask calls the host, and throws if that fails.
func Ask[In, Out any](r *Runtime, op api.Op[In, Out], in In) Out {
	out, err := op.Call(r.ctx, r.host, in)
	r.Check(err)
	return out
}

func (r *Runtime) now() time.Time {
	if r.program.Virtual {
		return Ask(r, api.Now, api.None{})
	}
	return time.Now()
}

func (r *Runtime) dir() string { return filepath.Dir(r.program.Path) }

// Run runs some JavaScript to its end, promises included. It fails if that throws,
// leaves a rejection unhandled, or outlasts the context.
func (r *Runtime) Run(ctx context.Context, start func() (goja.Value, error)) (value goja.Value, err error) {
	interrupted := make(chan struct{})
	stop := context.AfterFunc(ctx, func() {
		r.VM.Interrupt(context.Canceled)
		close(interrupted)
	})
	defer func() {
		if !stop() {
			<-interrupted
		}
		r.VM.ClearInterrupt()
		if failure := recover(); failure != nil {
			err = problem.New(problem.Failed, "a bug in meterhost stopped the script: %v", failure)
		}
		err = r.secrets.hideError(r.hint(err))
	}()
	r.ctx, r.rejected = ctx, nil
	if value, err = start(); err != nil {
		return nil, js.Explain(r.VM, r.dir(), err)
	}
	promise, isPromise := asPromise(value)
	switch {
	case isPromise && promise.State() == goja.PromiseStateRejected:
		return nil, js.Rejected(r.VM, r.dir(), promise.Result())
	case len(r.rejected) > 0:
		return nil, js.Rejected(r.VM, r.dir(), r.rejected[0].Result())
	case isPromise && promise.State() == goja.PromiseStatePending:
		return nil, problem.New(problem.Script, "the script awaits a promise that nothing can settle").WithHint("to wait, call sleep()")
	case isPromise:
		return promise.Result(), nil
	}
	return value, nil
}

var promiseType = reflect.TypeFor[*goja.Promise]()

func asPromise(value goja.Value) (*goja.Promise, bool) {
	if value == nil || value.ExportType() != promiseType {
		return nil, false
	}
	return value.Export().(*goja.Promise), true
}

var schedules = regexp.MustCompile(`\b(poll|schedule)\(`)

// Load runs the script's top level.
func (r *Runtime) Load(ctx context.Context, form js.Form) (loaded api.Loaded, err error) {
	bundle := js.Bundle{Path: r.program.Path, Code: r.program.Code}
	if bundle.Code == "" {
		bundle, err = js.Build(bundle.Path, form)
	}
	loaded = api.Loaded{Files: bundle.Files, Schedules: schedules.MatchString(bundle.Code)}
	if err != nil {
		return loaded, err
	}
	program, err := bundle.Compile()
	if err != nil {
		return loaded, err
	}
	_, err = r.Run(ctx, func() (goja.Value, error) { return r.VM.RunProgram(program) })
	loaded.Code, loaded.Hooks = bundle.Code, len(r.hooks) > 0
	return loaded, err
}

func (r *Runtime) runJob(ctx context.Context, run api.JobRun) (api.None, error) {
	r.job = run.Name
	defer func() { r.job = "" }()
	_, err := r.Run(ctx, func() (goja.Value, error) {
		return r.jobs[run.Name](goja.Undefined(), r.ordered("name", run.Name, "due", r.Date(run.Due)))
	})
	return api.None{}, err
}

func (r *Runtime) notify(ctx context.Context, alarm api.Alarm) (api.None, error) {
	var errs []error
	for _, hook := range r.hooks[alarm.Error != nil] {
		_, err := r.Run(ctx, func() (goja.Value, error) {
			event := r.ordered("site", r.site, "kind", alarm.Kind, "name", alarm.Name, "time", r.Date(alarm.Time))
			if alarm.Error != nil {
				r.define(event, members{"code": string(alarm.Error.Code), "message": alarm.Error.Error()})
			}
			return hook(goja.Undefined(), event)
		})
		errs = append(errs, err)
	}
	return api.None{}, errors.Join(errs...)
}

// Context returns that of the run under way.
func (r *Runtime) Context() context.Context { return r.ctx }

// Site returns the site's name.
func (r *Runtime) Site() string { return r.site }

// Zone returns the site's time zone.
func (r *Runtime) Zone() *time.Location { return r.zone }
