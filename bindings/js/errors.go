package js

import (
	"fmt"
	"net/url"
	"path/filepath"
	"strings"

	"github.com/dop251/goja"

	"meterhost/store/problem"
)

// causeKey is where an Error keeps the Go error that it stands for.
var causeKey = goja.NewSymbol("cause")

// opaqueError keeps an error's fields and methods from the script.
type opaqueError struct{ err error }

// Throw makes a native function throw an Error with a code and a hint.
func Throw(vm *goja.Runtime, err error) {
	panic(NewError(vm, err))
}

// NewError returns the Error that a script sees for one of ours.
func NewError(vm *goja.Runtime, err error) *goja.Object {
	e := problem.From(err).Short()
	object, failure := vm.New(vm.Get("Error"), vm.ToValue(e.Error()))
	if failure != nil {
		panic(failure) // the stack is full, or the run has been interrupted
	}
	// A new object takes any property.
	_ = object.Set("code", string(e.Code))
	if e.Hint != "" {
		_ = object.Set("hint", e.Hint)
	}
	cause := vm.ToValue(opaqueError{err})
	_ = object.DefineDataPropertySymbol(causeKey, cause, goja.FLAG_FALSE, goja.FLAG_FALSE, goja.FLAG_FALSE)
	return object
}

// Cause returns the Go error behind a thrown value, or nil.
func Cause(thrown goja.Value) error {
	object, ok := thrown.(*goja.Object)
	if !ok {
		return nil
	}
	kept := object.GetSymbol(causeKey)
	if kept == nil {
		return nil
	}
	cause, _ := kept.Export().(opaqueError)
	return cause.err
}

// Explain turns what a run returned into an error that starts with the file and
// line. Dir is the folder of the bundle's script.
func Explain(vm *goja.Runtime, dir string, err error) error {
	var where string
	// Only the outermost error counts: goja returns these bare, and they wrap what was thrown.
	switch e := any(err).(type) {
	case *goja.InterruptedError:
		where = Where(dir, e.Stack())
		err, _ = e.Value().(error)
	case *goja.StackOverflowError:
		where = Where(dir, e.Stack())
		err = problem.New(problem.Limit, "calls nest more than %d deep", MaxDepth).
			WithHint("look for a function that calls itself without end")
	case *goja.Exception:
		where = Where(dir, e.Stack())
		err = describeThrown(vm, e.Value())
	}
	if where == "" {
		return err
	}
	return fmt.Errorf("%s: %w", where, err)
}

// Rejected is Explain for the reason of a rejected promise.
func Rejected(vm *goja.Runtime, dir string, reason goja.Value) error {
	// Throwing an Error again brings out the stack that it was made with.
	if exception := vm.Try(func() { panic(reason) }); exception != nil {
		return Explain(vm, dir, exception)
	}
	return describeThrown(vm, reason)
}

func describeThrown(vm *goja.Runtime, value goja.Value) error {
	const mostCharacters = 2000
	if err := Cause(value); err != nil {
		return err
	}
	text := "something that cannot be shown was thrown"
	_ = vm.Try(func() { // its toString may throw too
		text = value.String()
		if text == "[object Object]" {
			fields, _ := value.ToObject(vm).MarshalJSON()
			text = string(fields)
		}
	})
	return problem.New(problem.Script, "%.*s", mostCharacters, strings.TrimPrefix(text, "Error: "))
}

// Where returns "file:line" for the innermost frame that is the user's, or "".
func Where(dir string, stack []goja.StackFrame) string {
	for _, frame := range stack {
		at := frame.Position()
		inUsersFile := at.Filename != "" && at.Filename != bundleName && at.Filename != Inside
		if inUsersFile && at.Line > 0 {
			return place(dir, at.Filename, at.Line)
		}
	}
	return ""
}

// place returns "file:line" for a position in a bundle whose script is in dir.
func place(dir, file string, line int) string {
	if unescaped, err := url.PathUnescape(file); err == nil { // a source map has URLs
		file = unescaped
	}
	return fmt.Sprintf("%s:%d", filepath.Join(dir, file), line)
}
