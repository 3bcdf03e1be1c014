package driver

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"meterhost/bindings/js"
	"meterhost/bindings/process"
	"meterhost/engine/api"
	"meterhost/engine/clock"
	"meterhost/store/problem"
)

const (
	// maxBuilding is how long reading and bundling a file may take.
	maxBuilding = time.Minute
	// idleTime is how long a process outlasts its latest step. More steps often follow at once.
	idleTime = 2 * time.Second
	// grace lets a process stop a step by itself, and so tell the line, before it is killed.
	grace = time.Second
)

// processFile is a user's driver file, whose JavaScript runs in a child process. That
// is started when a step needs it, and ended when none does.
//
// All buses share the process, since hundreds may be waiting for their meters at once.
// Only one step at a time computes in it, so that a crash has one culprit.
type processFile struct {
	memory int64
	// bundle is the version that was loaded, which every later process runs too.
	bundle js.Bundle
	// turn holds a token while a step computes.
	turn chan struct{}
	// numbers gives out the numbers of runs and answers.
	numbers atomic.Uint64
	backOff backOff

	// mu guards the rest.
	mu    sync.Mutex
	child *process.Process
	// users counts the steps under way.
	users int
	idle  *time.Timer
}

func newProcessFile(path string, memory int64) *processFile {
	return &processFile{
		memory:  memory,
		bundle:  js.Bundle{Path: path, Files: []string{path}},
		turn:    make(chan struct{}, 1),
		backOff: backOff{clock: clock.System()},
	}
}

// load reads the file and runs its top level. Afterwards the bundle lists the
// files to watch, even if that has failed.
func (f *processFile) load() (source string, defined contents, err error) {
	f.enter()
	defer f.leave()
	child, err := f.start()
	if err != nil {
		return "", contents{}, err
	}
	ctx, cancel := context.WithTimeout(context.Background(), maxBuilding)
	defer cancel()
	b, err := opBuild.Call(ctx, child, f.bundle.Path)
	if errors.Is(err, context.Canceled) {
		err = problem.New(problem.Limit, "reading the driver took more than %v", maxBuilding)
	}
	if b.Files != nil {
		f.bundle = b.Bundle
	}
	if err == nil {
		defined, err = f.open(child)
	}
	if err != nil {
		child.Close()
		return "", contents{}, f.locate("the top level", err)
	}
	return b.Source, defined, nil
}

func (f *processFile) start() (*process.Process, error) {
	config := process.Config{Command: ChildCommand, Runs: "driver", Memory: f.memory, Grace: grace}
	return process.Start(config, api.Handlers{})
}

// open runs the top level in a new process, which then serves the steps.
func (f *processFile) open(child *process.Process) (contents, error) {
	defined, err := callWithin(maxComputing, child, opOpen, f.bundle)
	if err != nil {
		return contents{}, err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.child = child
	return defined, nil
}

// running returns the process, and starts one if there is none. It needs the turn.
func (f *processFile) running() (*process.Process, error) {
	f.mu.Lock()
	child := f.child
	f.mu.Unlock()
	if child != nil && child.Err() == nil {
		return child, nil
	}
	child, err := f.start()
	if err != nil {
		return nil, err
	}
	if _, err := f.open(child); err != nil {
		child.Close()
		return nil, err
	}
	return child, nil
}

// enter keeps the process from being ended as idle, until leave is called.
func (f *processFile) enter() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.users++
}

func (f *processFile) leave() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.users--
	if f.idle != nil {
		f.idle.Stop()
	}
	f.idle = time.AfterFunc(idleTime, f.endIfIdle)
}

// shared reports whether more than one step is under way.
func (f *processFile) shared() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.users > 1
}

func (f *processFile) endIfIdle() {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.users == 0 && f.child != nil {
		f.child.Close()
		f.child = nil
	}
}

// locate names the file and the part of it in an error of the driver's that does not.
func (f *processFile) locate(part string, err error) error {
	named := strings.Contains(err.Error(), filepath.Base(f.bundle.Path))
	if named || !ranAway(err) {
		return err
	}
	return fmt.Errorf("%s: in %s: %w", f.bundle.Path, part, err)
}

// ranAway reports whether a driver has passed a limit or lost its process.
func ranAway(err error) bool {
	code := problem.CodeOf(err)
	return code == problem.Limit || code == problem.Failed
}

// callWithin makes a call, and ends the process if that takes too long.
func callWithin[In, Out any](limit time.Duration, child *process.Process, op api.Op[In, Out], in In) (Out, error) {
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	defer cancel()
	out, err := op.Call(ctx, child, in)
	if errors.Is(err, context.Canceled) {
		return out, computedTooLong()
	}
	return out, err
}
