package repl

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/dop251/goja"
	"github.com/dop251/goja/ast"
	"github.com/dop251/goja/parser"

	"meterhost/bindings/js"
	"meterhost/store/problem"
)

// Incomplete reports whether more lines could make the input whole.
func Incomplete(input string) bool {
	_, err := parse(input)
	list, ok := errors.AsType[parser.ErrorList](err)
	return ok && strings.Contains(list[0].Message, "end of input")
}

func parse(input string) (*ast.Program, error) {
	return parser.ParseFile(nil, js.Inside, input, 0, parser.WithDisableSourceMaps)
}

func parses(input string) bool {
	_, err := parse(input)
	return err == nil
}

// compile takes input as people mean it at a prompt. It may not declare a reserved name.
func compile(input string, reserved []string) (*goja.Program, error) {
	input = dropAwaits(preferObject(input))
	tree, err := parse(input)
	if list, ok := errors.AsType[parser.ErrorList](err); ok {
		return nil, problem.New(problem.Script, "SyntaxError: %s", list[0].Message)
	}
	if err != nil {
		return nil, err
	}
	// From the last to the first, so that an edit moves none of the positions still needed.
	for _, statement := range slices.Backward(tree.Body) {
		for _, name := range declaredVariables(statement) {
			if slices.Contains(reserved, name) {
				return nil, problem.Invalidf("%s is part of the API", name).WithHint("choose another name")
			}
		}
		input = declareWithVar(input, statement)
	}
	tree, err = parse(input)
	if err != nil {
		return nil, err
	}
	return goja.CompileAST(tree, false)
}

// preferObject makes { a: 1 } an object, where JavaScript would see a block.
func preferObject(input string) string {
	expression := "(" + input + "\n)"
	if strings.HasPrefix(strings.TrimSpace(input), "{") && parses(expression) {
		return expression
	}
	return input
}

var awaitKeyword = regexp.MustCompile(`\bawait\s+`)

// dropAwaits removes an await at the top level, which goja does not allow. Nothing is
// lost, since the API's calls wait by themselves.
func dropAwaits(input string) string {
	if strings.Contains(input, "async") || parses(input) {
		return input
	}
	return awaitKeyword.ReplaceAllString(input, "")
}

// declaredVariables returns the plain names of a const, let or var statement.
func declaredVariables(statement ast.Statement) []string {
	var list []*ast.Binding
	switch s := statement.(type) {
	case *ast.LexicalDeclaration:
		list = s.List
	case *ast.VariableStatement:
		list = s.List
	}
	var names []string
	for _, binding := range list {
		if identifier, ok := binding.Target.(*ast.Identifier); ok {
			names = append(names, identifier.Name.String())
		}
	}
	return names
}

// declareWithVar turns a const, let or class statement of the input into var, so that
// its name can be declared again, also after a mistake.
func declareWithVar(input string, statement ast.Statement) string {
	start := int(statement.Idx0()) - 1 // positions count from 1
	switch s := statement.(type) {
	case *ast.LexicalDeclaration:
		keyword := s.Token.String()
		return input[:start] + "var" + input[start+len(keyword):]
	case *ast.ClassDeclaration:
		end := int(s.Idx1()) - 1
		return fmt.Sprintf("%svar %s = %s;%s", input[:start], s.Class.Name.Name, input[start:end], input[end:])
	}
	return input
}
