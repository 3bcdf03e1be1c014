// Package repl evaluates lines of JavaScript with the whole script API, in this
// process. It adds watch(), inspect() and trace(), completes words, and lays results
// out as tables. It knows nothing of terminals.
package repl

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/dop251/goja"
	"github.com/dop251/goja/ast"
	"github.com/dop251/goja/parser"

	"meterhost/bindings"
	"meterhost/bindings/js"
	"meterhost/engine/api"
	"meterhost/engine/protocol"
	"meterhost/store/problem"
)

// Config describes a REPL.
type Config struct {
	Host api.Caller
	// Script, if set, is loaded first. Its schedules do not start.
	Script string
	// Meter is declared if it has a bus, which also serves meters that name none.
	Meter       api.Meter
	AllowWrites bool
	ExportDir   string
	// Show gets results, and Trace the frames while tracing is on.
	Show    func(Shown)
	Trace   protocol.Tracer
	Tracing bool
}

// REPL evaluates lines with the whole script API, in this process.
type REPL struct {
	*bindings.Runtime
	Config
	tracing atomic.Bool
	// reserved has the API's names, which a line cannot declare.
	reserved []string
}

// New starts a session on the host.
func New(ctx context.Context, c Config) (*REPL, error) {
	r := &REPL{Config: c}
	r.Runtime = bindings.New(bindings.Config{
		Host:       c.Host,
		Program:    api.Program{Path: c.Script},
		DefaultBus: c.Meter.Bus,
		Print:      func(line api.LogLine) { c.Show(Shown{Text: line.Text}) },
	})
	r.tracing.Store(c.Tracing)
	r.Check(r.VM.Set("inspect", r.inspectRegisters))
	r.Check(r.VM.Set("trace", r.trace))
	r.Check(r.VM.Set("watch", r.watch))
	r.reserved = r.VM.GlobalObject().Keys()
	dir, err := filepath.Abs(filepath.Dir(c.Script))
	if err == nil {
		_, err = api.Begin.Call(ctx, c.Host, api.Session{Site: r.Site(), Dir: dir, AllowWrites: c.AllowWrites, ExportDir: c.ExportDir, Source: "repl"})
	}
	if err == nil && c.Script != "" {
		form := js.Flat // so that the script's own names are at hand
		if _, failure := js.Build(c.Script, form); failure != nil {
			form = js.Async
		}
		_, err = r.Load(ctx, form)
	}
	if err != nil {
		return nil, err
	}
	_, err = r.Run(ctx, r.native(func() {
		for _, name := range r.reserved { // so that a slip such as meter = 5 breaks nothing
			_ = r.VM.GlobalObject().DefineDataProperty(name, nil, goja.FLAG_FALSE, goja.FLAG_NOT_SET, goja.FLAG_NOT_SET)
		}
		if c.Meter.Bus != "" && (c.Meter.Model != "" || !strings.HasPrefix(c.Meter.Bus, "sim:")) {
			r.AddMeter(c.Meter)
		}
		r.nameMeters()
	}))
	return r, err
}

// native makes something to run of Go code that may throw.
func (r *REPL) native(do func()) func() (goja.Value, error) {
	return func() (goja.Value, error) {
		fn, _ := goja.AssertFunction(r.VM.ToValue(do))
		return fn(goja.Undefined())
	}
}

var notIdentifier = regexp.MustCompile(`[^\w$]`)

// nameMeters gives each meter a variable, where its name is free: flat_1 for flat-1.
func (r *REPL) nameMeters() {
	for _, name := range r.MeterNames() {
		variable := notIdentifier.ReplaceAllString(name, "_")
		if !js.IsIdentifier(variable) {
			variable = "_" + variable
		}
		if r.VM.Get(variable) == nil {
			r.Check(r.VM.Set(variable, r.MeterNamed(name)))
		}
	}
}

// Meters lists the variables that hold meters.
func (r *REPL) Meters() (names []string) {
	for _, name := range r.VM.GlobalObject().Keys() {
		if object, ok := r.VM.Get(name).(*goja.Object); ok && r.IsMeter(object) && name != "_" {
			names = append(names, name)
		}
	}
	return names
}

// Incomplete reports whether more lines could make the input whole.
func Incomplete(input string) bool {
	_, err := parse(input)
	list, ok := errors.AsType[parser.ErrorList](err)
	return ok && strings.Contains(list[0].Message, "end of input")
}

func parse(input string) (*ast.Program, error) {
	return parser.ParseFile(nil, js.Inside, input, 0, parser.WithDisableSourceMaps)
}

var awaits = regexp.MustCompile(`\bawait\s+`)

// compile turns the input's top-level const, let and class into var, so that a
// name can be declared again, also after a mistake.
func (r *REPL) compile(input string) (*goja.Program, error) {
	if _, err := parse("(" + input + "\n)"); err == nil && strings.HasPrefix(strings.TrimSpace(input), "{") {
		input = "(" + input + "\n)"
	}
	tree, err := parse(input)
	if plain := awaits.ReplaceAllString(input, ""); err != nil && plain != input && !strings.Contains(input, "async") {
		input = plain // the API's calls wait by themselves
		tree, err = parse(input)
	}
	if list, ok := errors.AsType[parser.ErrorList](err); ok {
		return nil, problem.New(problem.Script, "SyntaxError: %s", list[0].Message)
	}
	if err != nil {
		return nil, err
	}
	for _, statement := range slices.Backward(tree.Body) {
		at := int(statement.Idx0()) - 1
		var bindings []*ast.Binding
		switch s := statement.(type) {
		case *ast.LexicalDeclaration:
			input, bindings = input[:at]+"var"+input[at+len(s.Token.String()):], s.List
		case *ast.VariableStatement:
			bindings = s.List
		case *ast.ClassDeclaration:
			end := int(s.Idx1()) - 1
			input = fmt.Sprintf("%svar %s = %s;%s", input[:at], s.Class.Name.Name, input[at:end], input[end:])
		}
		for _, b := range bindings {
			if id, ok := b.Target.(*ast.Identifier); ok && slices.Contains(r.reserved, id.Name.String()) {
				return nil, problem.Invalidf("%s is part of the API", id.Name).WithHint("choose another name")
			}
		}
	}
	if tree, err = parse(input); err != nil {
		return nil, err
	}
	return goja.CompileAST(tree, false)
}

// Eval runs some input and shows its value, which is then in the variable _.
func (r *REPL) Eval(ctx context.Context, input string) error {
	program, err := r.compile(input)
	if err != nil {
		return err
	}
	ctx = protocol.WithTracer(ctx, func(e protocol.Event) {
		if r.tracing.Load() {
			r.Trace(e)
		}
	})
	value, err := r.Run(ctx, func() (goja.Value, error) { return r.VM.RunProgram(program) })
	if err != nil {
		return err
	}
	_, err = r.Run(ctx, r.native(func() {
		if r.nameMeters(); value != nil && !goja.IsUndefined(value) {
			r.Check(r.VM.Set("_", value))
			r.Show(r.present(value))
		}
	}))
	return err
}
