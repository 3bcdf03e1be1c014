package js

import (
	"errors"
	"fmt"
	"net/url"
	"path/filepath"
	"strings"

	"github.com/dop251/goja"
	"github.com/dop251/goja/parser"

	"meterhost/store/problem"
)

// MaxDepth is how deeply calls may nest.
const MaxDepth = 2000

const (
	bundleName = "bundle"
	// Inside names our own JavaScript, which errors do not point at.
	Inside = "meterhost"
)

// New returns a runtime with a bounded stack, in which no text can make the
// parser open a file as its source map.
func New() *goja.Runtime {
	vm := goja.New()
	vm.SetMaxCallStackSize(MaxDepth)
	vm.SetParserOptions(parser.WithDisableSourceMaps)
	return vm
}

// Compile compiles a bundle, so that its stack frames name the original files.
func (b Bundle) Compile() (*goja.Program, error) {
	tree, err := goja.Parse(bundleName, b.Code)
	var program *goja.Program
	if err == nil {
		program, err = goja.CompileAST(tree, true)
	}
	if syntax, ok := errors.AsType[*goja.CompilerSyntaxError](err); ok && syntax.File != nil {
		at := syntax.File.Position(syntax.Offset)
		return nil, problem.New(problem.Script, "%s: %s", Place(filepath.Dir(b.Path), at.Filename, at.Line), syntax.Message)
	}
	if err != nil {
		return nil, problem.New(problem.Script, "%s: %w", b.Path, err)
	}
	return program, nil
}

// Place returns "file:line" for a position in a bundle whose script is in dir.
func Place(dir, file string, line int) string {
	if unescaped, err := url.PathUnescape(file); err == nil {
		file = unescaped
	}
	return fmt.Sprintf("%s:%d", filepath.Join(dir, file), line)
}

// Where returns the place of the innermost frame that is the user's, or "".
func Where(dir string, stack []goja.StackFrame) string {
	for _, frame := range stack {
		if at := frame.Position(); at.Line > 0 && at.Filename != bundleName && at.Filename != Inside && at.Filename != "" {
			return Place(dir, at.Filename, at.Line)
		}
	}
	return ""
}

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
	_ = object.Set("code", string(e.Code)) // a new object takes any property
	if e.Hint != "" {
		_ = object.Set("hint", e.Hint)
	}
	_ = object.DefineDataPropertySymbol(cause, vm.ToValue(carried{err}), goja.FLAG_FALSE, goja.FLAG_FALSE, goja.FLAG_FALSE)
	return object
}

// cause is where an Error keeps the Go error that it stands for.
var cause = goja.NewSymbol("cause")

type carried struct{ err error }

// Cause returns the Go error behind a thrown value, or nil.
func Cause(thrown goja.Value) error {
	if object, ok := thrown.(*goja.Object); ok {
		if v := object.GetSymbol(cause); v != nil {
			c, _ := v.Export().(carried)
			return c.err
		}
	}
	return nil
}

// Explain turns what a run returned into an error that starts with the file and
// line. Dir is the folder of the bundle's script.
func Explain(vm *goja.Runtime, dir string, err error) error {
	var where string
	switch e := err.(type) { //nolint:errorlint // goja returns these bare, and they wrap what was thrown
	case nil:
		return nil
	case *goja.InterruptedError:
		where = Where(dir, e.Stack())
		err, _ = e.Value().(error)
	case *goja.StackOverflowError:
		where = Where(dir, e.Stack())
		err = problem.New(problem.Limit, "calls nest more than %d deep", MaxDepth).WithHint("look for a function that calls itself without end")
	case *goja.Exception:
		where, err = Where(dir, e.Stack()), Thrown(vm, e.Value())
	}
	if where == "" {
		return err
	}
	return fmt.Errorf("%s: %w", where, err)
}

// Thrown describes a value that a script has thrown.
func Thrown(vm *goja.Runtime, value goja.Value) error {
	if err := Cause(value); err != nil {
		return err
	}
	text := "something that cannot be shown was thrown"
	_ = vm.Try(func() { // its toString may throw too
		if text = value.String(); text == "[object Object]" {
			fields, _ := value.ToObject(vm).MarshalJSON()
			text = string(fields)
		}
	})
	const longest = 2000
	return problem.New(problem.Script, "%.*s", longest, strings.TrimPrefix(text, "Error: "))
}

// Rejected is Explain for the reason of a rejected promise.
func Rejected(vm *goja.Runtime, dir string, reason goja.Value) error {
	// Throwing an Error again brings out the stack that it was made with.
	if e := vm.Try(func() { panic(reason) }); e != nil {
		return Explain(vm, dir, e)
	}
	return Thrown(vm, reason)
}
