// Package metertest makes models whose drivers are written in Go, for tests. The program
// does not import it.
package metertest

import (
	"context"
	"encoding/json"
	"fmt"

	"meterhost/engine/modbus/meter"
)

// Call is one run of a step.
type Call struct {
	Context context.Context
	IO      *meter.IO
	args    []any
}

// Object returns an argument as a driver would get it: as an object that has come through JSON.
func (c Call) Object(index int) map[string]any {
	var object map[string]any
	text, _ := json.Marshal(c.args[index]) // arguments are plain data
	_ = json.Unmarshal(text, &object)      // what is no object gives nil
	return object
}

// Arg returns an argument as it was given.
func (c Call) Arg(index int) any { return c.args[index] }

// Step is a driver's function. Its result is passed on as JSON.
type Step func(Call) (any, error)

// Returning is a step whose result is always this JSON.
func Returning(text string) Step {
	return func(Call) (any, error) { return json.RawMessage(text), nil }
}

// Code is a meter.Code.
type Code map[meter.Step]Step

// Has implements meter.Code.
func (c Code) Has(step meter.Step) bool { return c[step] != nil }

// Run implements meter.Code.
func (c Code) Run(ctx context.Context, step meter.Step, io *meter.IO, args ...any) (json.RawMessage, error) {
	result, err := c[step](Call{Context: ctx, IO: io, args: args})
	if err != nil {
		return nil, err
	}
	return json.Marshal(result)
}

// Locate gives "row 1" for the first row, and "driver" for what is no row.
func (c Code) Locate(index int, _ string) string {
	if index == meter.NoRow {
		return "driver"
	}
	return fmt.Sprint("row ", index+1)
}

// Model returns a model named "acme" with these steps.
func Model(code Code) *meter.Model { return &meter.Model{About: meter.About{Name: "acme"}, Code: code} }

// WithTable returns a model that has only a table, given as JSON.
func WithTable(table string) *meter.Model { return Model(Code{meter.StepTable: Returning(table)}) }

// WithRows returns a model that has only a table of these rows.
func WithRows(rows string) *meter.Model { return WithTable(`{"registers": [` + rows + `]}`) }
