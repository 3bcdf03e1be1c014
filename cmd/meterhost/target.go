package main

import (
	"context"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"meterhost/engine/api"
	"meterhost/engine/modbus/meter"
	"meterhost/engine/modbus/sim"
)

// target is the flags that name one meter on a bus.
type target struct {
	model   string
	unit    uint8
	options []string
}

// targetName is what such a meter is called.
const targetName = "m"

func (a *app) addTargetFlags(cmd *cobra.Command, t *target, required bool) {
	f := cmd.Flags()
	f.StringVarP(&t.model, "model", "m", "", "a built-in `model`, or the path of a driver")
	f.Uint8VarP(&t.unit, "unit", "u", 1, "the Modbus `address`, 0 to 255")
	f.StringArrayVar(&t.options, "option", nil, "an option of the model, as `NAME=VALUE`")
	if required {
		_ = cmd.MarkFlagRequired("model") // it has just been defined
	}
	complete(cmd, "model", a.completeModels)
}

// declaration returns the meter, and its model if it has one.
func (a *app) declaration(t target, bus string) (m api.Meter, model *meter.Model, err error) {
	m = api.Meter{Name: targetName, MeterOptions: api.MeterOptions{Bus: bus, Unit: new(int(t.unit)), Model: t.model}}
	if t.model == "" {
		return m, nil, nil
	}
	if model, _, err = a.library.Load(t.model); err != nil {
		return m, nil, err
	}
	options := model.Options
	if strings.HasPrefix(bus, "sim:") {
		options = sim.Options(model)
	}
	m.Options, err = options.Parse("option", t.options)
	return m, model, err
}

// declare starts a session that has just this meter.
func (a *app) declare(ctx context.Context, h api.Caller, t target, bus string, session api.Session) (*meter.Model, error) {
	m, model, err := a.declaration(t, bus)
	if err != nil {
		return nil, err
	}
	if session.Dir, err = os.Getwd(); err != nil {
		return nil, err
	}
	if _, err := api.Begin.Call(ctx, h, session); err != nil {
		return nil, err
	}
	_, err = api.AddMeter.Call(ctx, h, m)
	return model, err
}

// named returns rows of name and value, sorted.
func named(values map[string]any) (rows [][]string) {
	for _, name := range slices.Sorted(maps.Keys(values)) {
		rows = append(rows, []string{name, meter.Show(values[name])})
	}
	return rows
}
