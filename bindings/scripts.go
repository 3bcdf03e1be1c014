package bindings

import (
	"context"
	"runtime/debug"
	"time"

	"meterhost/bindings/js"
	"meterhost/bindings/process"
	"meterhost/engine/api"
	"meterhost/engine/host"
)

// ChildCommand is the first argument with which this program is a script's process.
const ChildCommand = "script-process"

// Scripts starts each script in a process of its own. It implements host.Scripts.
type Scripts struct {
	// Memory is the limit of each process in bytes, and process.DefaultMemory if 0.
	Memory int64
	// Env is added to the environment.
	Env []string

	finder finder
}

// Start implements host.Scripts.
func (s *Scripts) Start(session api.Caller) (host.Script, error) {
	config := process.Config{Command: ChildCommand, Runs: "script", Memory: s.Memory, Grace: 2 * time.Second, Env: s.Env}
	child, err := process.Start(config, session)
	if err != nil {
		return nil, err
	}
	return script{child}, nil
}

// opBuild reads the script at a path, with its imports. It runs none of them.
const opBuild api.Op[string, js.Bundle] = "build"

// script is a script's process.
type script struct{ *process.Process }

// Call loads files in two calls, so that the host learns which to watch even if the
// top level ends the process.
func (s script) Call(ctx context.Context, op string, in, out any) error {
	program, isLoad := in.(api.Program)
	if !isLoad || program.Code != "" {
		return s.Process.Call(ctx, op, in, out)
	}
	loaded := out.(*api.Loaded)
	bundle, err := opBuild.Call(ctx, s.Process, program.Path)
	if err == nil {
		program.Code = bundle.Code
		*loaded, err = api.Load.Call(ctx, s.Process, program)
	}
	loaded.Files = bundle.Files
	return err
}

// Child returns what a script's process serves.
func Child(host api.Caller) api.Caller {
	var r *Runtime
	handlers := api.Handlers{}
	opBuild.Handle(handlers, func(_ context.Context, path string) (js.Bundle, error) {
		return js.Build(path, js.Async)
	})
	api.Load.Handle(handlers, func(ctx context.Context, p api.Program) (api.Loaded, error) {
		defer debug.FreeOSMemory() // bundling and compiling need more than most scripts ever do
		r = New(Config{Host: host, Program: p})
		return r.Load(ctx, js.Async)
	})
	api.RunJob.Handle(handlers, func(ctx context.Context, run api.JobRun) (api.None, error) {
		return r.runJob(ctx, run)
	})
	api.Notify.Handle(handlers, func(ctx context.Context, alarm api.Alarm) (api.None, error) {
		return r.notify(ctx, alarm)
	})
	return handlers
}
