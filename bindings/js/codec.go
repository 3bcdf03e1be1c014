package js

import (
	"encoding/json"
	"time"

	"github.com/dop251/goja"

	"meterhost/engine/decode"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/strict"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// Bridge moves plain data between Go and a runtime. It keeps the runtime's own
// functions, so a script cannot replace them.
type Bridge struct {
	VM               *goja.Runtime
	parse, stringify goja.Callable
	newReplacer      goja.Callable
	// decode reads arguments.
	decode func(what string, data []byte, into any) error
}

// JSON.stringify would write NaN and invalid dates as null, which reads as "not
// given", and a Map or Set as empty. It would also descend until the stack is full.
var replacer = goja.MustCompile(Inside, `(maxDepth, tooDeep) => () => {
  const path = [];
  let depth = 0;
  return function (key, value) {
    const given = this[key];
    const collection = given instanceof Map || given instanceof Set;
    if (collection || typeof given === "number" && !isFinite(given) || given instanceof Date && isNaN(given)) {
      const what = collection ? "a Map or Set: use an object or a list" : given;
      throw Object.assign(new Error((key && isNaN(key) ? key : "an argument") + " is " + what), { code: "invalid" });
    }
    if (typeof value === "object" && value !== null) {
      while (depth > 0 && path[depth - 1] !== this) depth--;
      if (depth === maxDepth) tooDeep();
      path[depth++] = value;
    }
    return typeof given === "bigint" ? String(given) : value;
  };
}`, true)

// NewBridge must be called before any script runs.
func NewBridge(vm *goja.Runtime) Bridge {
	object := vm.Get("JSON").ToObject(vm)
	j := Bridge{VM: vm, decode: strict.Decode}
	j.parse, _ = goja.AssertFunction(object.Get("parse"))
	j.stringify, _ = goja.AssertFunction(object.Get("stringify"))

	// These only make functions, and cannot fail.
	made, _ := vm.RunProgram(replacer)
	setUp, _ := goja.AssertFunction(made)
	tooDeep := func() { Throw(vm, strict.TooDeep()) }
	made, _ = setUp(goja.Undefined(), vm.ToValue(strict.MaxDepth), vm.ToValue(tooDeep))
	j.newReplacer, _ = goja.AssertFunction(made)
	return j
}

// Secret returns a bridge for arguments that may hold a secret. Its errors quote no value.
func (j Bridge) Secret() Bridge {
	j.decode = strict.DecodeSecret
	return j
}

// Text returns a script's value as JSON.
func (j Bridge) Text(value goja.Value) (json.RawMessage, error) {
	replacer, err := j.newReplacer(goja.Undefined())
	if err != nil {
		return json.RawMessage("null"), err
	}
	text, err := j.stringify(goja.Undefined(), value, replacer)
	if err != nil || goja.IsUndefined(text) {
		return json.RawMessage("null"), err
	}
	return json.RawMessage(text.String()), nil
}

// Value returns a Go value as a script's plain objects and arrays.
func (j Bridge) Value(value any) (goja.Value, error) {
	text, err := json.Marshal(value)
	if err != nil {
		return nil, err
	}
	return j.parse(goja.Undefined(), j.VM.ToValue(string(text)))
}

// Check makes a native function throw, if there is an error.
func (j Bridge) Check(err error) {
	switch err.(type) { //nolint:errorlint // goja's own errors must go back to it bare
	case nil:
	case *goja.Exception, *goja.InterruptedError, *goja.StackOverflowError:
		panic(err)
	default:
		Throw(j.VM, err)
	}
}

// Optional reads an argument of a native function, if it is given.
func (j Bridge) Optional(what string, value goja.Value, into any) {
	if value == nil || goja.IsUndefined(value) || goja.IsNull(value) {
		return
	}
	if _, isFunction := goja.AssertFunction(value); isFunction {
		Throw(j.VM, problem.Invalidf("%s cannot be a function", what))
	}
	text, err := j.Text(value)
	j.Check(err)
	j.Check(j.decode(what, text, into))
}

// Required reads an argument of a native function.
func (j Bridge) Required(what string, value goja.Value, into any) {
	if value == nil || goja.IsUndefined(value) || goja.IsNull(value) {
		Throw(j.VM, problem.Invalidf("%s is missing", what))
	}
	j.Optional(what, value, into)
}

// Return is Value for the result of a native function.
func (j Bridge) Return(value any) goja.Value {
	v, err := j.Value(value)
	j.Check(err)
	return v
}

// Date returns a time as a script's Date, and the zero time as null.
func (j Bridge) Date(t time.Time) goja.Value {
	if t.IsZero() {
		return goja.Null()
	}
	date, err := j.VM.New(j.VM.Get("Date"), j.VM.ToValue(t.UnixMilli()))
	j.Check(err)
	return date
}

// Decode is decode(words, type, order), which scripts and drivers both have.
func (j Bridge) Decode(call goja.FunctionCall) goja.Value {
	var words []uint16
	var typ, order string
	j.Required("words", call.Argument(0), &words)
	j.Required("the type", call.Argument(1), &typ)
	j.Optional("the order", call.Argument(2), &order)
	value, err := decode.Any(frame.PackWords(words), typ, order)
	j.Check(err)
	if t, isTime := value.(time.Time); isTime {
		return j.Date(t)
	}
	return j.Return(value)
}

// Encode is encode(value, type, order), the inverse. Text takes its length in
// registers in place of an order.
func (j Bridge) Encode(call goja.FunctionCall) goja.Value {
	var typ, order string
	if j.Required("the type", call.Argument(1), &typ); typ == "text" {
		var text string
		var words uint8
		j.Required("the text", call.Argument(0), &text)
		j.Required("the length", call.Argument(2), &words)
		data := make([]byte, 2*int(words))
		decode.PutText(data, text, decode.ABCD)
		return j.Return(frame.Words(data))
	}
	var number reading.Decimal
	j.Required("the value", call.Argument(0), &number)
	j.Optional("the order", call.Argument(2), &order)
	data, err := decode.Registers(number, typ, order)
	j.Check(err)
	return j.Return(frame.Words(data))
}
