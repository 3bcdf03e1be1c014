package main

import (
	"context"

	"github.com/spf13/cobra"

	"meterhost/engine/api"
)

// target is the flags that name one meter on a bus, for read, repl and configure.
type target struct {
	model   string
	unit    uint8
	options []string
}

// targetName is what such a meter is called.
const targetName = "m"

func (a *app) addTargetFlags(cmd *cobra.Command, t *target, modelRequired bool) {
	f := cmd.Flags()
	f.StringVarP(&t.model, "model", "m", "", "a built-in `model`, or the path of a driver")
	f.Uint8VarP(&t.unit, "unit", "u", 1, "the Modbus `address`, 0 to 255")
	f.StringArrayVar(&t.options, "option", nil, "an option of the model, as `NAME=VALUE`")
	if modelRequired {
		_ = cmd.MarkFlagRequired("model") // it has just been defined
	}
	complete(cmd, "model", a.completeModels)
}

// declaration returns the meter, and its model or nil.
func (a *app) declaration(t target, bus string) (api.Meter, *meterModel, error) {
	m := api.Meter{
		Name:         targetName,
		MeterOptions: api.MeterOptions{Bus: bus, Unit: new(int(t.unit)), Model: t.model},
	}
	if t.model == "" {
		return m, nil, nil
	}
	model, err := a.loadModel(t.model)
	if err != nil {
		return m, nil, err
	}
	m.Options, err = model.parseOptions(bus, t.options)
	return m, model, err
}

// beginWithMeter starts a session that has just one meter.
func beginWithMeter(ctx context.Context, h api.Caller, session api.Session, m api.Meter) error {
	if err := beginSession(ctx, h, session); err != nil {
		return err
	}
	_, err := api.AddMeter.Call(ctx, h, m)
	return err
}
