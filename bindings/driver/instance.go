package driver

import (
	_ "embed"
	"encoding/json"
	"fmt"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dop251/goja"

	"meterhost/bindings/js"
	"meterhost/engine/modbus/meter"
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
	// use is the name given to driver.use.
	use string

	// limit fires when the step has no time left to compute.
	limit *time.Timer
	// timeLeft is how much it had at computingSince.
	timeLeft       time.Duration
	computingSince time.Time
	// stopped is why the runtime was cut off. It is of no use afterwards.
	stopped atomic.Pointer[error]
}

// newInstance runs the top level of the file at path.
func newInstance(path string, program *goja.Program) (*instance, error) {
	vm := js.New()
	in := &instance{Bridge: js.NewBridge(vm), dir: filepath.Dir(path)}
	_ = vm.Set("decode", in.Decode) // the global object takes any property
	_ = vm.Set("encode", in.Encode)
	in.limit = time.AfterFunc(maxComputing, func() { in.interrupt(computedTooLong()) })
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
	file := collected.ToObject(vm)
	in.use = file.Get("use").String()
	return in, vm.ExportTo(file.Get("drivers"), &in.drivers)
}

func (in *instance) interrupt(why error) {
	in.stopped.CompareAndSwap(nil, &why)
	in.VM.Interrupt(why)
}

// usable reports whether the instance can run another step.
func (in *instance) usable() bool { return in.stopped.Load() == nil }

func (in *instance) startComputing() {
	in.computingSince = time.Now()
	in.limit.Reset(in.timeLeft)
}

func (in *instance) stopComputing() {
	if !in.limit.Stop() {
		in.interrupt(computedTooLong()) // the timer's own call may be yet to come
	}
	in.timeLeft -= time.Since(in.computingSince)
}

// contents is what a driver file defines, as plain data.
type contents struct {
	Drivers []definition `json:"drivers"`
	// Use is the name given to driver.use.
	Use string `json:"use"`
}

// definition is one call of driver().
type definition struct {
	About json.RawMessage `json:"about"`
	// Place is the file and line of the call.
	Place string              `json:"place"`
	Steps map[meter.Step]bool `json:"steps"`
	// Variants is null if the driver lists none.
	Variants json.RawMessage `json:"variants"`
}

func (in *instance) contents() (contents, error) {
	c := contents{Use: in.use}
	for i := range in.drivers {
		d, err := in.definition(i)
		if err != nil {
			return contents{}, fmt.Errorf("%s: %w", d.Place, js.Explain(in.VM, in.dir, err))
		}
		c.Drivers = append(c.Drivers, d)
	}
	return c, nil
}

func (in *instance) definition(index int) (d definition, err error) {
	driver := in.drivers[index]
	d = definition{Place: driver.Get("place").String(), Steps: map[meter.Step]bool{}}
	for _, name := range driver.Get("steps").ToObject(in.VM).Keys() {
		step := meter.Step(name)
		_, defined := in.function(index, step)
		d.Steps[step] = defined
	}
	d.About, err = in.Text(driver.Get("about"))
	if err != nil {
		return d, err
	}
	d.Variants, err = in.Text(driver.Get("variants"))
	return d, err
}

func (in *instance) function(driver int, step meter.Step) (goja.Callable, bool) {
	return goja.AssertFunction(in.drivers[driver].Get("steps").ToObject(in.VM).Get(string(step)))
}
