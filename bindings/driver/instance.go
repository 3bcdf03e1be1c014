package driver

import (
	_ "embed"
	"encoding/json"
	"fmt"
	"path/filepath"
	"reflect"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dop251/goja"

	"meterhost/bindings/js"
	"meterhost/engine/modbus/meter"
	"meterhost/store/problem"
)

//go:embed prelude.js
var preludeSource string

var prelude = sync.OnceValue(func() *goja.Program { return goja.MustCompile(js.Inside, preludeSource, true) })

// instance is a runtime that has run a driver file. A step blocks it while it waits
// for the meter, so each bus needs its own.
type instance struct {
	js.Bridge
	dir     string
	drivers []*goja.Object
	use     string

	// limit fires when the step has no time left to compute. That was left at resumed.
	limit   *time.Timer
	left    time.Duration
	resumed time.Time
	// stopped is why the runtime was cut off. It is of no use afterwards.
	stopped atomic.Pointer[error]
}

// newInstance runs the top level of the file at path.
func newInstance(path string, program *goja.Program) (*instance, error) {
	vm := js.New()
	in := &instance{Bridge: js.NewBridge(vm), dir: filepath.Dir(path)}
	_ = vm.Set("decode", in.Decode) // the global object takes any property
	_ = vm.Set("encode", in.Encode)
	in.limit = time.AfterFunc(maxComputing, func() { in.stop(computedTooLong()) })
	defer in.limit.Stop()
	setUp, err := vm.RunProgram(prelude())
	if err != nil {
		return nil, err
	}
	here := func() string { return js.Where(in.dir, vm.CaptureCallStack(0, nil)) }
	call, _ := goja.AssertFunction(setUp)
	collected, err := call(goja.Undefined(), vm.ToValue(here))
	if err == nil {
		_, err = vm.RunProgram(program)
	}
	if err != nil {
		return nil, js.Explain(vm, in.dir, err)
	}
	in.use = collected.ToObject(vm).Get("use").String()
	return in, vm.ExportTo(collected.ToObject(vm).Get("drivers"), &in.drivers)
}

func (in *instance) stop(why error) {
	in.stopped.CompareAndSwap(nil, &why)
	in.VM.Interrupt(why)
}

// sound reports whether the instance can run another step.
func (in *instance) sound() bool { return in.stopped.Load() == nil }

func (in *instance) resume() {
	in.resumed = time.Now()
	in.limit.Reset(in.left)
}

func (in *instance) pause() {
	if !in.limit.Stop() {
		in.stop(computedTooLong()) // the timer's own call may be yet to come
	}
	in.left -= time.Since(in.resumed)
}

// contents is what a driver file defines, as plain data.
type contents struct {
	Drivers []definition `json:"drivers"`
	// Use is the name given to driver.use.
	Use string `json:"use"`
}

// definition is one call of driver().
type definition struct {
	About json.RawMessage     `json:"about"`
	Place string              `json:"place"`
	Steps map[meter.Step]bool `json:"steps"`
	// Variants is null if the driver lists none.
	Variants json.RawMessage `json:"variants"`
}

func (in *instance) contents() (contents, error) {
	c := contents{Use: in.use}
	for i, driver := range in.drivers {
		d := definition{Place: driver.Get("place").String(), Steps: map[meter.Step]bool{}}
		for _, step := range driver.Get("steps").ToObject(in.VM).Keys() {
			_, d.Steps[meter.Step(step)] = in.function(i, meter.Step(step))
		}
		var err error
		d.About, err = in.Text(driver.Get("about"))
		if err == nil {
			d.Variants, err = in.Text(driver.Get("variants"))
		}
		if err != nil {
			return contents{}, fmt.Errorf("%s: %w", d.Place, js.Explain(in.VM, in.dir, err))
		}
		c.Drivers = append(c.Drivers, d)
	}
	return c, nil
}

func (in *instance) function(driver int, step meter.Step) (goja.Callable, bool) {
	return goja.AssertFunction(in.drivers[driver].Get("steps").ToObject(in.VM).Get(string(step)))
}

// task is one run of a step, as plain data.
type task struct {
	// Driver is the index among the file's drivers.
	Driver int        `json:"driver"`
	Step   meter.Step `json:"step"`
	// IO is nil for a step that needs no meter.
	IO   *ioFields         `json:"io"`
	Args []json.RawMessage `json:"args"`
}

func newTask(driver int, step meter.Step, io *meter.IO, args []any) (task, error) {
	t := task{Driver: driver, Step: step}
	if io != nil {
		t.IO = &ioFields{Framing: io.Spec.Framing.String(), DryRun: io.DryRun()}
	}
	for _, arg := range args {
		text, err := json.Marshal(arg)
		if err != nil {
			return task{}, err
		}
		t.Args = append(t.Args, text)
	}
	return t, nil
}

// run runs a step, whose requests go to ask.
func (in *instance) run(t task, ask func(request) reply) (result json.RawMessage, err error) {
	place := in.drivers[t.Driver].Get("place").String()
	in.left = maxComputing
	in.resume()
	defer func() {
		in.pause()
		if r := recover(); r != nil {
			in.stop(problem.New(problem.Script, "the %s step crashed: %v", t.Step, r))
			err = fmt.Errorf("%s: %w", place, *in.stopped.Load())
		}
	}()
	value, err := in.call(t, ask)
	if err != nil {
		return nil, in.explain(err)
	}
	if value.ExportType() == reflect.TypeFor[*goja.Promise]() {
		return nil, problem.New(problem.Script, "%s: the %s step is async", place, t.Step).
			WithHint("remove async and await: io's calls wait by themselves")
	}
	result, err = in.Text(value)
	if err != nil {
		return nil, in.explain(err)
	}
	if err := checkSize("the result of the "+string(t.Step)+" step", result, maxResult(t.Step)); err != nil {
		return nil, fmt.Errorf("%s: %w", place, err)
	}
	return result, nil
}

func (in *instance) call(t task, ask func(request) reply) (goja.Value, error) {
	var values []goja.Value
	if t.IO != nil {
		values = append(values, in.bind(*t.IO, ask))
	}
	for _, arg := range t.Args {
		value, err := in.Value(arg)
		if err != nil {
			return nil, err
		}
		values = append(values, value)
	}
	fn, _ := in.function(t.Driver, t.Step)
	return fn(goja.Undefined(), values...)
}

// explain puts the file and line before a mistake in the driver. What the meter did
// is no news of a line, and stays as it is.
func (in *instance) explain(err error) error {
	if e, thrown := err.(*goja.Exception); thrown { //nolint:errorlint // goja returns it bare
		cause := js.Cause(e.Value())
		if code := problem.CodeOf(cause); cause != nil && code != problem.Invalid && code != problem.Limit {
			return cause
		}
	}
	return js.Explain(in.VM, in.dir, err)
}
