package bindings

import (
	"context"
	"runtime/debug"

	"meterhost/bindings/js"
	"meterhost/engine/api"
)

// ChildCommand is the first argument with which this program is a script's process.
const ChildCommand = "script-process"

// opBuild reads the script at a path, with its imports. It runs none of them.
const opBuild api.Op[string, js.Bundle] = "build"

// Child returns what a script's process serves. The host calls Load first, and makes
// one call at a time.
func Child(host api.Caller) api.Caller {
	var r *Runtime
	handlers := api.Handlers{}
	opBuild.Handle(handlers, func(_ context.Context, path string) (js.Bundle, error) {
		return js.Build(path, js.Async)
	})
	api.Load.Handle(handlers, func(ctx context.Context, program api.Program) (api.Loaded, error) {
		defer debug.FreeOSMemory() // bundling and compiling need more than most scripts ever do
		r = New(Config{Host: host, Program: program})
		return r.Load(ctx, js.Async)
	})
	api.RunJob.Handle(handlers, func(ctx context.Context, run api.JobRun) (api.None, error) {
		return api.None{}, r.runJob(ctx, run)
	})
	api.Notify.Handle(handlers, func(ctx context.Context, alarm api.Alarm) (api.None, error) {
		return api.None{}, r.notify(ctx, alarm)
	})
	return handlers
}
