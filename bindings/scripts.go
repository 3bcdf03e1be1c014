package bindings

import (
	"context"
	"time"

	"meterhost/bindings/process"
	"meterhost/engine/api"
	"meterhost/engine/host"
)

// stopGrace is how long a script that has been told to stop may take, before its process is ended.
const stopGrace = 2 * time.Second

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
	config := process.Config{Command: ChildCommand, Runs: "script", Memory: s.Memory, Grace: stopGrace, Env: s.Env}
	child, err := process.Start(config, session)
	if err != nil {
		return nil, err
	}
	return script{child}, nil
}

// script is a script's process, as the host sees it.
type script struct{ *process.Process }

// Call passes everything on to the process, but for a load from files.
func (s script) Call(ctx context.Context, op string, in, out any) (err error) {
	program, isLoad := in.(api.Program)
	if !isLoad || program.Code != "" {
		return s.Process.Call(ctx, op, in, out)
	}
	*out.(*api.Loaded), err = s.loadFiles(ctx, program)
	return err
}

// loadFiles takes two calls, so that the host learns which files to watch even if
// the top level ends the process.
func (s script) loadFiles(ctx context.Context, program api.Program) (api.Loaded, error) {
	bundle, err := opBuild.Call(ctx, s.Process, program.Path)
	if err != nil {
		return api.Loaded{Files: bundle.Files}, err
	}
	program.Code = bundle.Code
	loaded, err := api.Load.Call(ctx, s.Process, program)
	loaded.Files = bundle.Files
	return loaded, err
}
