package bindings

import (
	"context"
	"reflect"
	"regexp"
	"slices"

	"github.com/dop251/goja"

	"meterhost/bindings/js"
	"meterhost/engine/api"
	"meterhost/store/problem"
)

// mentionsSchedules matches the text of a script that has polls or jobs.
var mentionsSchedules = regexp.MustCompile(`\b(poll|schedule)\(`)

// Load runs the script's top level. It reads the files unless the program has its code.
func (r *Runtime) Load(ctx context.Context, form js.Form) (loaded api.Loaded, err error) {
	bundle := js.Bundle{Path: r.config.Program.Path, Code: r.config.Program.Code}
	if bundle.Code == "" {
		bundle, err = js.Build(bundle.Path, form)
	}
	loaded.Files = bundle.Files
	loaded.Schedules = mentionsSchedules.MatchString(bundle.Code)
	if err != nil {
		return loaded, err
	}
	program, err := bundle.Compile()
	if err != nil {
		return loaded, err
	}
	_, err = r.Run(ctx, func() (goja.Value, error) { return r.VM.RunProgram(program) })
	loaded.Code = bundle.Code
	loaded.Hooks = len(r.errorHooks)+len(r.recoverHooks) > 0
	return loaded, err
}

// Run runs some JavaScript to its end, promises included. It fails if that throws,
// leaves a rejection unhandled, or outlasts the context.
func (r *Runtime) Run(ctx context.Context, start func() (goja.Value, error)) (value goja.Value, err error) {
	stopWatching := r.interruptWhenDone(ctx)
	defer func() {
		stopWatching()
		if failure := recover(); failure != nil {
			err = problem.New(problem.Failed, "a bug in meterhost stopped the script: %v", failure)
		}
		err = r.secrets.hideError(r.addHint(err))
	}()
	r.ctx = ctx
	r.unhandledRejections = nil
	value, err = start()
	if err != nil {
		return nil, js.Explain(r.VM, r.dir(), err)
	}
	return r.settledValue(value)
}

// Context returns that of the run under way.
func (r *Runtime) Context() context.Context { return r.ctx }

// interruptWhenDone stops the script when the context ends. Once stop has returned,
// no interrupt is left that could hit the next run.
func (r *Runtime) interruptWhenDone(ctx context.Context) (stop func()) {
	interrupted := make(chan struct{})
	prevent := context.AfterFunc(ctx, func() {
		r.VM.Interrupt(context.Canceled)
		close(interrupted)
	})
	return func() {
		if !prevent() {
			<-interrupted
		}
		r.VM.ClearInterrupt()
	}
}

// settledValue returns the result of a run that has not thrown. Every call of the API
// waits for its result, so a promise that is pending now will stay so.
func (r *Runtime) settledValue(value goja.Value) (goja.Value, error) {
	promise, isPromise := asPromise(value)
	switch {
	case isPromise && promise.State() == goja.PromiseStateRejected:
		return nil, js.Rejected(r.VM, r.dir(), promise.Result())
	case len(r.unhandledRejections) > 0:
		return nil, js.Rejected(r.VM, r.dir(), r.unhandledRejections[0].Result())
	case isPromise && promise.State() == goja.PromiseStatePending:
		return nil, problem.New(problem.Script, "the script awaits a promise that nothing can settle").
			WithHint("to wait, call sleep()")
	case isPromise:
		return promise.Result(), nil
	}
	return value, nil
}

// trackRejection is called when a promise is rejected with no handler, and again if it gets one.
func (r *Runtime) trackRejection(promise *goja.Promise, op goja.PromiseRejectionOperation) {
	r.unhandledRejections = slices.DeleteFunc(r.unhandledRejections, func(p *goja.Promise) bool { return p == promise })
	if op == goja.PromiseRejectionReject {
		r.unhandledRejections = append(r.unhandledRejections, promise)
	}
}

var promiseType = reflect.TypeFor[*goja.Promise]()

// asPromise asks for the type first, since exporting any other object would copy all of it.
func asPromise(value goja.Value) (*goja.Promise, bool) {
	if value == nil || value.ExportType() != promiseType {
		return nil, false
	}
	return value.Export().(*goja.Promise), true
}
