// Package repl evaluates lines of JavaScript with the whole script API, in this
// process. It adds watch(), inspect() and trace(), completes words, and lays results
// out as tables. It knows nothing of terminals.
package repl

import (
	"context"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"

	"github.com/dop251/goja"

	"meterhost/bindings"
	"meterhost/bindings/js"
	"meterhost/engine/api"
	"meterhost/engine/protocol"
)

// lastResult is the variable that holds the value of the last input.
const lastResult = "_"

// Config describes a REPL.
type Config struct {
	Host api.Caller
	// Script, if set, is loaded first. Its schedules do not start.
	Script string
	// Meter is declared if it has a bus, which also serves meters that name none.
	Meter       api.Meter
	AllowWrites bool
	ExportDir   string
	// Show gets results, and Trace the frames while tracing is on.
	Show    func(Shown)
	Trace   protocol.Tracer
	Tracing bool
}

// REPL is one session. One goroutine at a time may use it.
type REPL struct {
	config  Config
	runtime *bindings.Runtime
	vm      *goja.Runtime
	// tracing is also read by the goroutines of buses.
	tracing atomic.Bool
	// apiNames has the globals of the API, which input cannot declare.
	apiNames []string
}

// New starts a session on the host.
func New(ctx context.Context, c Config) (*REPL, error) {
	runtime := bindings.New(bindings.Config{
		Host:       c.Host,
		Program:    api.Program{Path: c.Script},
		DefaultBus: c.Meter.Bus,
		Print:      func(line api.LogLine) { c.Show(Shown{Text: line.Text}) },
	})
	r := &REPL{config: c, runtime: runtime, vm: runtime.VM}
	r.tracing.Store(c.Tracing)
	r.setGlobal("inspect", r.inspect)
	r.setGlobal("trace", r.trace)
	r.setGlobal("watch", r.watch)
	r.apiNames = r.vm.GlobalObject().Keys()

	if err := r.begin(ctx); err != nil {
		return nil, err
	}
	if err := r.loadScript(ctx); err != nil {
		return nil, err
	}
	err := r.runNative(ctx, func() {
		r.protectAPI()
		r.declareFirstMeter()
		r.nameMeters()
	})
	return r, err
}

func (r *REPL) begin(ctx context.Context) error {
	dir, err := filepath.Abs(filepath.Dir(r.config.Script))
	if err != nil {
		return err
	}
	_, err = api.Begin.Call(ctx, r.config.Host, api.Session{
		Site:        r.runtime.Site(),
		Dir:         dir,
		AllowWrites: r.config.AllowWrites,
		ExportDir:   r.config.ExportDir,
		Source:      "repl",
	})
	return err
}

// loadScript makes the script's own names global. One that awaits at its top level
// cannot be built so, and keeps its names to itself.
func (r *REPL) loadScript(ctx context.Context) error {
	if r.config.Script == "" {
		return nil
	}
	form := js.Flat
	if _, err := js.Build(r.config.Script, js.Flat); err != nil {
		form = js.Async
	}
	_, err := r.runtime.Load(ctx, form)
	return err
}

// protectAPI makes the API's globals read-only, so that a slip such as meter = 5 breaks nothing.
func (r *REPL) protectAPI() {
	for _, name := range r.apiNames {
		// The script may have frozen one already.
		_ = r.vm.GlobalObject().DefineDataProperty(name, nil, goja.FLAG_FALSE, goja.FLAG_NOT_SET, goja.FLAG_NOT_SET)
	}
}

// declareFirstMeter declares the configured meter, unless it would be a simulation of no model.
func (r *REPL) declareFirstMeter() {
	meter := r.config.Meter
	simulatesNothing := meter.Model == "" && strings.HasPrefix(meter.Bus, "sim:")
	if meter.Bus != "" && !simulatesNothing {
		r.runtime.AddMeter(meter)
	}
}

// Eval runs some input and shows its value, which is then in the variable _.
func (r *REPL) Eval(ctx context.Context, input string) error {
	program, err := compile(input, r.apiNames)
	if err != nil {
		return err
	}
	ctx = protocol.WithTracer(ctx, func(event protocol.Event) {
		if r.tracing.Load() {
			r.config.Trace(event)
		}
	})
	value, err := r.runtime.Run(ctx, func() (goja.Value, error) { return r.vm.RunProgram(program) })
	if err != nil {
		return err
	}
	return r.runNative(ctx, func() {
		r.nameMeters()
		if value != nil && !goja.IsUndefined(value) {
			r.setGlobal(lastResult, value)
			r.config.Show(r.present(value))
		}
	})
}

// trace is trace(on), which shows or hides frames.
func (r *REPL) trace(c goja.FunctionCall) goja.Value {
	on := true
	r.runtime.Optional("the argument of trace()", c.Argument(0), &on)
	r.tracing.Store(on)
	return goja.Undefined()
}

// runNative runs Go code that may throw, or may call the script's getters.
func (r *REPL) runNative(ctx context.Context, do func()) error {
	_, err := r.runtime.Run(ctx, func() (goja.Value, error) {
		function, _ := goja.AssertFunction(r.vm.ToValue(do))
		return function(goja.Undefined())
	})
	return err
}

func (r *REPL) setGlobal(name string, value any) { r.runtime.Check(r.vm.Set(name, value)) }

var notInIdentifier = regexp.MustCompile(`[^\w$]`)

// nameMeters gives each meter a variable, where its name is free: flat_1 for flat-1.
func (r *REPL) nameMeters() {
	for _, name := range r.runtime.MeterNames() {
		variable := notInIdentifier.ReplaceAllString(name, "_")
		if !js.IsIdentifier(variable) {
			variable = "_" + variable
		}
		if r.vm.Get(variable) == nil {
			r.setGlobal(variable, r.runtime.MeterNamed(name))
		}
	}
}

// Meters lists the variables that hold meters.
func (r *REPL) Meters() []string {
	var names []string
	for _, name := range r.vm.GlobalObject().Keys() {
		object, isObject := r.vm.Get(name).(*goja.Object)
		if isObject && r.runtime.IsMeter(object) && name != lastResult {
			names = append(names, name)
		}
	}
	return names
}
