package driver

import (
	"encoding/json"
	"errors"
	"fmt"
	"reflect"

	"github.com/dop251/goja"

	"meterhost/bindings/js"
	"meterhost/engine/modbus/meter"
	"meterhost/store/problem"
)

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
	in.timeLeft = maxComputing
	in.startComputing()
	defer func() {
		in.stopComputing()
		if r := recover(); r != nil {
			in.interrupt(problem.New(problem.Script, "the %s step crashed: %v", t.Step, r))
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
	what := "the result of the " + string(t.Step) + " step"
	if err := checkSize(what, result, maxResult(t.Step)); err != nil {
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

// explain puts the file and line before a mistake in the driver. An error that
// the meter caused stays as it is.
func (in *instance) explain(err error) error {
	cause := thrownCause(err)
	code := problem.CodeOf(cause)
	if cause != nil && code != problem.Invalid && code != problem.Limit {
		return cause
	}
	return js.Explain(in.VM, in.dir, err)
}

// thrownCause returns the Go error behind what a step has thrown, or nil.
func thrownCause(err error) error {
	thrown, ok := errors.AsType[*goja.Exception](err)
	if !ok {
		return nil
	}
	return js.Cause(thrown.Value())
}
