package bindings

import (
	"context"
	_ "embed" // for Types
	"maps"
	"path/filepath"
	"slices"
	"time"

	"github.com/dop251/goja"

	"meterhost/bindings/js"
	"meterhost/engine/api"
	"meterhost/store/reading"
)

// Types is meterhost.d.ts, the reference of the script API.
//
//go:embed meterhost.d.ts
var Types string

// Config describes a Runtime.
type Config struct {
	Host    api.Caller
	Program api.Program
	// DefaultBus is for meters that name none.
	DefaultBus string
	// Print takes what the console says. If nil, the host does.
	Print func(api.LogLine)
}

// Runtime is one script with its API. One goroutine at a time may use it.
type Runtime struct {
	js.Bridge
	config Config

	// These belong to the run under way. job is empty unless that is a job.
	ctx                 context.Context
	job                 string
	unhandledRejections []*goja.Promise

	// site is empty at a REPL with no script, whose queries cover all sites.
	site string
	zone *time.Location

	meterPrototype *goja.Object
	meters         map[string]*goja.Object
	meterOrder     []string
	jobs           map[string]goja.Callable
	errorHooks     []goja.Callable
	recoverHooks   []goja.Callable

	// seenQuantities has those that readings have brought, so that recording one keeps its kind.
	seenQuantities map[string]*reading.Quantity
	// ownQuantities has the names that have been found to be no misspelling of a known one.
	ownQuantities map[string]bool
	secrets       secrets
}

// New returns a runtime that has the API and has run nothing yet.
func New(c Config) *Runtime {
	r := &Runtime{
		Bridge:         js.NewBridge(js.New()),
		config:         c,
		ctx:            context.Background(),
		site:           defaultSiteName(c.Program.Path),
		zone:           time.Local,
		meters:         map[string]*goja.Object{},
		jobs:           map[string]goja.Callable{},
		seenQuantities: map[string]*reading.Quantity{},
		ownQuantities:  map[string]bool{},
	}
	r.VM.SetPromiseRejectionTracker(r.trackRejection)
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
		"site":      r.setSite,
		"meter":     r.meter,
		"meters":    r.allMeters,
		"poll":      r.poll,
		"schedule":  r.schedule,
		"publish":   r.publish,
		"onError":   r.addHookTo(&r.errorHooks),
		"onRecover": r.addHookTo(&r.recoverHooks),

		"readAll": r.readAll,
		"decode":  r.Decode,
		"encode":  r.Encode,

		"record":         r.record,
		"readings":       r.readings,
		"billing":        r.billEvery(""),
		"intervals":      r.billEvery(api.DefaultEvery),
		"amount":         r.amount,
		"exportCSV":      r.exportCSV,
		"exportReadings": r.exportReadings,
		"exportBilling":  r.exportBilling,
		"state":          r.object(r.stateMethods()),

		"period":  r.period,
		"sleep":   r.sleep,
		"env":     r.env,
		"http":    r.object(r.httpMethods()),
		"console": r.object(r.consoleMethods()),
	}
}

// Ask calls the host within the run under way, and throws if that fails.
func Ask[In, Out any](r *Runtime, op api.Op[In, Out], in In) Out {
	out, err := op.Call(r.ctx, r.config.Host, in)
	r.Check(err)
	return out
}

// dir is the script's folder, from which its relative paths start.
func (r *Runtime) dir() string { return filepath.Dir(r.config.Program.Path) }

func (r *Runtime) set(object *goja.Object, name string, value any) {
	r.Check(object.Set(name, value))
}

// setOwn sets an ordinary property, whatever the object has or inherits by that name.
func (r *Runtime) setOwn(object *goja.Object, name string, value goja.Value) {
	r.Check(object.DefineDataProperty(name, value, goja.FLAG_TRUE, goja.FLAG_TRUE, goja.FLAG_TRUE))
}

// define sets properties in the order of their names.
func (r *Runtime) define(object *goja.Object, m members) {
	for _, name := range slices.Sorted(maps.Keys(m)) {
		r.set(object, name, m[name])
	}
}

func (r *Runtime) object(m members) *goja.Object {
	object := r.VM.NewObject()
	r.define(object, m)
	return object
}

// ordered returns an object with properties from pairs of name and value. The order
// matters: it is that of the columns when a script exports the object.
func (r *Runtime) ordered(pairs ...any) *goja.Object {
	object := r.VM.NewObject()
	for i := 0; i < len(pairs); i += 2 {
		r.set(object, pairs[i].(string), pairs[i+1])
	}
	return object
}
