package driver

import (
	"context"
	"encoding/json"
	"errors"
	"runtime/debug"
	"sync"

	"github.com/dop251/goja"

	"meterhost/bindings/js"
	"meterhost/engine/api"
	"meterhost/store/problem"
)

// ChildCommand is the first argument with which this program is the process of a
// user's driver file.
const ChildCommand = "driver-process"

// The parent makes these calls, and the child makes none. A step runs from one call
// to its next request, and waits for the answer in another. So the parent keeps the
// bus to itself, and knows at all times which step is computing.
const (
	// opBuild reads the file at a path, with its imports. It runs none of them.
	opBuild api.Op[string, builtFile] = "build"
	// opOpen runs the top level.
	opOpen api.Op[js.Bundle, contents] = "open"
	// opBegin starts a step, and opResume answers its latest request.
	opBegin  api.Op[stepStart, progress] = "begin"
	opResume api.Op[answer, progress]    = "resume"
)

type builtFile struct {
	js.Bundle
	// Source is the text of the file alone.
	Source string `json:"source"`
}

type stepStart struct {
	task
	// Run numbers this run of the step.
	Run uint64 `json:"run"`
}

// answer is a reply as plain data.
type answer struct {
	Run   uint64         `json:"run"`
	Words []uint16       `json:"words"`
	Error *problem.Error `json:"error"`
	// Number tells this answer from all others.
	Number uint64 `json:"number"`
	// Final says that the error ends the step.
	Final bool `json:"final"`
}

// progress is how far a step has come: to a request, or else to its end.
type progress struct {
	Request *request        `json:"request"`
	Result  json.RawMessage `json:"result"`
	// PassedOn is the number of the answer whose error the step has failed with, or 0.
	PassedOn uint64 `json:"passedOn"`
}

// answeredError is the error of an answer, on its way through a driver.
type answeredError struct {
	error
	number uint64
}

func (e *answeredError) Unwrap() error { return e.error }

// child is the process of one driver file, from the inside.
type child struct {
	mu      sync.Mutex
	path    string
	program *goja.Program
	// idle has the latest instance last, so that a file's variables last from step to step.
	idle []*instance
	runs map[uint64]*childRun
}

// childRun is the goroutine of a step that has begun.
type childRun struct {
	answers  chan answer
	requests chan request
	// result and err are set before requests is closed.
	result json.RawMessage
	err    error
}

// Child returns what a driver's process serves.
func Child(api.Caller) api.Caller {
	c := &child{runs: map[uint64]*childRun{}}
	handlers := api.Handlers{}
	opBuild.Handle(handlers, build)
	opOpen.Handle(handlers, c.open)
	opBegin.Handle(handlers, c.begin)
	opResume.Handle(handlers, c.resume)
	return handlers
}

func build(_ context.Context, path string) (b builtFile, err error) {
	defer debug.FreeOSMemory() // bundling needs more than most drivers ever do
	b.Bundle, err = js.Build(path, js.Flat)
	if err != nil {
		return b, err
	}
	b.Source, err = js.ReadText(path)
	return b, err
}

func (c *child) open(_ context.Context, bundle js.Bundle) (contents, error) {
	program, err := bundle.Compile()
	if err != nil {
		return contents{}, err
	}
	in, err := newInstance(bundle.Path, program)
	if err != nil {
		return contents{}, err
	}
	defined, err := in.contents()
	if err != nil {
		return contents{}, err
	}
	text, _ := json.Marshal(defined) // it came from JSON
	if err := checkSize("what the file defines", text, maxTableData); err != nil {
		return contents{}, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.path = bundle.Path
	c.program = program
	c.idle = []*instance{in}
	return defined, nil
}

func (c *child) begin(_ context.Context, start stepStart) (progress, error) {
	in, err := c.take()
	if err != nil {
		return progress{}, err
	}
	run := &childRun{answers: make(chan answer), requests: make(chan request)}
	c.mu.Lock()
	c.runs[start.Run] = run
	c.mu.Unlock()
	go func() {
		defer close(run.requests)
		run.result, run.err = in.run(start.task, run.ask)
		c.finish(start.Run, in)
	}()
	return run.next()
}

func (c *child) resume(_ context.Context, a answer) (progress, error) {
	c.mu.Lock()
	run := c.runs[a.Run]
	c.mu.Unlock()
	run.answers <- a
	return run.next()
}

func (c *child) take() (*instance, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.idle) == 0 {
		return newInstance(c.path, c.program)
	}
	in := c.idle[len(c.idle)-1]
	c.idle = c.idle[:len(c.idle)-1]
	return in, nil
}

func (c *child) finish(run uint64, in *instance) {
	const maxIdle = 4
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.runs, run)
	if in.usable() && len(c.idle) < maxIdle {
		c.idle = append(c.idle, in)
	}
}

// ask is called by the step.
func (r *childRun) ask(req request) reply {
	r.requests <- req
	a := <-r.answers
	if a.Error == nil {
		return reply{words: a.Words}
	}
	return reply{err: &answeredError{a.Error, a.Number}, final: a.Final}
}

// next waits until the step makes a request, or ends.
func (r *childRun) next() (progress, error) {
	if req, running := <-r.requests; running {
		return progress{Request: &req}, nil
	}
	p := progress{Result: r.result}
	// One that has been given a file and line is the driver's own mistake.
	if e, ok := errors.AsType[*answeredError](r.err); ok && e.Error() == r.err.Error() {
		p.PassedOn = e.number
	}
	return p, r.err
}
