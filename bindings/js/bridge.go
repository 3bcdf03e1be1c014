package js

import (
	"encoding/json"
	"time"

	"github.com/dop251/goja"

	"meterhost/engine/strict"
)

// Bridge moves plain data between Go and a runtime, as JSON. It keeps the runtime's
// own JSON functions, so a script cannot replace them.
//
// The methods that return no error are for native functions. They throw.
type Bridge struct {
	VM               *goja.Runtime
	parse, stringify goja.Callable
	// newReplacer gives the replacer for one call of stringify.
	newReplacer goja.Callable
	// decode reads arguments.
	decode func(what string, data []byte, into any) error
}

// JSON.stringify would write NaN and invalid dates as null, which reads as "not
// given", and a Map or Set as empty. It would also descend until the stack is full.
var replacerFactory = goja.MustCompile(Inside, `(maxDepth, tooDeep) => () => {
  const path = []; // the objects from the outermost to the one being written
  let depth = 0;
  return function (key, value) {
    const given = this[key]; // as it was before any toJSON
    const isCollection = given instanceof Map || given instanceof Set;
    const isBadNumber = typeof given === "number" && !isFinite(given);
    const isBadDate = given instanceof Date && isNaN(given);
    if (isCollection || isBadNumber || isBadDate) {
      const name = key && isNaN(key) ? key : "an argument";
      const what = isCollection ? "a Map or Set: use an object or a list" : given;
      throw Object.assign(new Error(name + " is " + what), { code: "invalid" });
    }
    if (typeof value === "object" && value !== null) {
      while (depth > 0 && path[depth - 1] !== this) depth--;
      if (depth === maxDepth) tooDeep();
      path[depth] = value;
      depth++;
    }
    return typeof given === "bigint" ? String(given) : value;
  };
}`, true)

// NewBridge must be called before any script runs.
func NewBridge(vm *goja.Runtime) Bridge {
	b := Bridge{VM: vm, decode: strict.Decode}
	builtIn := vm.Get("JSON").ToObject(vm)
	b.parse, _ = goja.AssertFunction(builtIn.Get("parse"))
	b.stringify, _ = goja.AssertFunction(builtIn.Get("stringify"))

	// These only make functions, and cannot fail.
	source, _ := vm.RunProgram(replacerFactory)
	factory, _ := goja.AssertFunction(source)
	tooDeep := func() { Throw(vm, strict.TooDeep()) }
	newReplacer, _ := factory(goja.Undefined(), vm.ToValue(strict.MaxDepth), vm.ToValue(tooDeep))
	b.newReplacer, _ = goja.AssertFunction(newReplacer)
	return b
}

// Text returns a script's value as JSON.
func (b Bridge) Text(value goja.Value) (json.RawMessage, error) {
	replacer, err := b.newReplacer(goja.Undefined())
	if err != nil {
		return json.RawMessage("null"), err
	}
	text, err := b.stringify(goja.Undefined(), value, replacer)
	if err != nil || goja.IsUndefined(text) {
		return json.RawMessage("null"), err
	}
	return json.RawMessage(text.String()), nil
}

// Value returns a Go value as a script's plain objects and arrays.
func (b Bridge) Value(value any) (goja.Value, error) {
	text, err := json.Marshal(value)
	if err != nil {
		return nil, err
	}
	return b.parse(goja.Undefined(), b.VM.ToValue(string(text)))
}

// Return is Value for the result of a native function.
func (b Bridge) Return(value any) goja.Value {
	result, err := b.Value(value)
	b.Check(err)
	return result
}

// Date returns a time as a script's Date, and the zero time as null.
func (b Bridge) Date(t time.Time) goja.Value {
	if t.IsZero() {
		return goja.Null()
	}
	date, err := b.VM.New(b.VM.Get("Date"), b.VM.ToValue(t.UnixMilli()))
	b.Check(err)
	return date
}

// Throw makes a native function throw one of our errors.
func (b Bridge) Throw(err error) { Throw(b.VM, err) }

// Check makes a native function throw, if there is an error.
func (b Bridge) Check(err error) {
	if err == nil {
		return
	}
	// goja takes its own errors back only if they are bare, so nothing is unwrapped here.
	switch any(err).(type) {
	case *goja.Exception, *goja.InterruptedError, *goja.StackOverflowError:
		panic(err)
	default:
		b.Throw(err)
	}
}
