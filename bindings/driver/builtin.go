package driver

import (
	"context"
	"encoding/json"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dop251/goja"

	"meterhost/engine/modbus/meter"
)

// builtInFile is a compiled file of built-in drivers, which run in this process.
type builtInFile struct {
	path    string
	program *goja.Program
	// idle has the runtimes that no step is using.
	idle sync.Pool
	// busy counts the runtimes in use.
	busy atomic.Int32
	// queue is held by the step that is next to get a runtime.
	queue sync.Mutex
	// freed tells that step that one has been given back.
	freed chan struct{}
}

// loadBuiltIn runs a file, and returns its drivers.
func loadBuiltIn(path, source string) ([]*meter.Model, error) {
	program, err := goja.Compile(path, source, true)
	if err != nil {
		return nil, err
	}
	in, err := newInstance(path, program)
	if err != nil {
		return nil, err
	}
	defined, err := in.contents()
	if err != nil {
		return nil, err
	}
	f := &builtInFile{path: path, program: program, freed: make(chan struct{}, 1)}
	f.idle.Put(in)
	return defined.models(path, source, func(o outline) meter.Code { return &builtInCode{o, f} })
}

// take returns a runtime, which give takes back. One costs 300 kB, so when many
// buses start at once each waits a moment for another's before it makes its own.
func (f *builtInFile) take(ctx context.Context) (in *instance, err error) {
	const (
		madeAtOnce = 4
		patience   = 10 * time.Millisecond
	)
	f.queue.Lock()
	defer f.queue.Unlock()
	in, _ = f.idle.Get().(*instance)
	if in == nil && f.busy.Load() >= madeAtOnce {
		select {
		case <-f.freed:
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(patience):
		}
		in, _ = f.idle.Get().(*instance)
	}
	if in == nil {
		in, err = newInstance(f.path, f.program)
		if err != nil {
			return nil, err
		}
	}
	f.busy.Add(1)
	return in, nil
}

func (f *builtInFile) give(in *instance) {
	f.busy.Add(-1)
	if in.usable() {
		f.idle.Put(in)
	}
	select {
	case f.freed <- struct{}{}:
	default:
	}
}

// builtInCode is one built-in driver. It implements meter.Code.
type builtInCode struct {
	outline
	*builtInFile
}

func (c *builtInCode) Run(
	ctx context.Context, step meter.Step, io *meter.IO, args ...any,
) (json.RawMessage, error) {
	t, err := newTask(c.index, step, io, args)
	if err != nil {
		return nil, err
	}
	in, err := c.take(ctx)
	if err != nil {
		return nil, err
	}
	defer c.give(in)
	a := access{step: step, io: io}
	return in.run(t, func(r request) reply { return a.do(ctx, r) })
}
