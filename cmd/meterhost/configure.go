package main

import (
	"context"
	"maps"
	"slices"

	"github.com/spf13/cobra"

	"meterhost/engine/api"
	"meterhost/engine/modbus/meter"
	"meterhost/engine/protocol"
)

func (a *app) configure() *cobra.Command {
	var t target
	var asJSON bool
	request := api.WriteRequest{Meter: targetName}
	cmd := &cobra.Command{
		Use:   "configure BUS --model MODEL [NAME=VALUE...]",
		Short: "Show or change a meter's settings, or give it a command",
		Long: `With no NAME=VALUE, show the meter's settings and commands. Otherwise check the
values, write them as the maker prescribes, and read them back. Every write goes
to the audit log in the data folder.`,
		Example: `  meterhost configure 'rtu:///dev/ttyUSB0?baud=19200' --model herholdt-m3pro
  meterhost configure 'rtu:///dev/ttyUSB0?baud=19200' --model herholdt-m3pro address=7 format=integer --dry-run
  meterhost configure tcp://192.0.2.21 --model finder-7e --command reset_partial counter=all --confirm`,
		Args:              arguments(1, -1),
		ValidArgsFunction: a.afterBus(&t, completeSettings),
		RunE: a.call(func(ctx context.Context, h api.Caller, args []string) error {
			model, err := a.declare(ctx, h, t, args[0], api.Session{Site: "-", AllowWrites: true, Source: "configure"})
			if err != nil {
				return err
			}
			op, parameters, what := api.Configure, model.Settings, "setting"
			switch command, known := model.Commands[request.Command]; {
			case request.Command != "" && !known:
				return model.CheckCommand(request.Command, nil, false)
			case known:
				op, parameters, what = api.Command, command.Args, "argument"
			case len(args) == 1:
				return a.showSettings(ctx, h, model, asJSON)
			}
			if request.Values, err = parameters.Parse(what, args[1:]); err != nil {
				return err
			}
			outcome, err := op.Call(ctx, h, request)
			if err != nil {
				return err
			}
			if asJSON {
				return a.json(outcome)
			}
			a.showOutcome(outcome, request.Command)
			return nil
		}),
	}
	a.addTargetFlags(cmd, &t, true)
	f := cmd.Flags()
	f.StringVar(&request.Command, "command", "", "run the command of this `name`, with NAME=VALUE as its arguments")
	f.BoolVar(&request.Confirm, "confirm", false, "allow a command that erases data")
	f.BoolVar(&request.DryRun, "dry-run", false, "show the frames, and write nothing")
	f.BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

func (a *app) showSettings(ctx context.Context, h api.Caller, model *meter.Model, asJSON bool) error {
	settings, err := api.Settings.Call(ctx, h, targetName)
	if err != nil {
		return err
	}
	if asJSON {
		return a.json(settings)
	}
	rows := named(settings)
	for i, row := range rows {
		rows[i] = append(row, model.Settings[row[0]].Help, model.Settings[row[0]].Range())
	}
	a.table([]string{"setting", "value", "", "takes"}, rows)
	a.showCommands(model)
	return nil
}

func (a *app) showCommands(model *meter.Model) {
	var rows [][]string
	for _, name := range slices.Sorted(maps.Keys(model.Commands)) {
		c, takes := model.Commands[name], ""
		for _, arg := range slices.Sorted(maps.Keys(c.Args)) {
			takes += arg + "=" + c.Args[arg].Range() + " "
		}
		rows = append(rows, cells(name, map[bool]string{true: "erases"}[c.Erases], c.Help, takes))
	}
	a.section([]string{"command", "", "", "takes"}, rows)
}

func (a *app) showOutcome(o protocol.Outcome, command string) {
	for _, c := range o.Changes {
		switch {
		case c.Before == c.After:
			a.printf("%s is %s already", c.Name, meter.Show(c.After))
		case o.DryRun:
			a.printf("%s would go from %s to %s", c.Name, meter.Show(c.Before), meter.Show(c.After))
		default:
			a.printf("%s was %s, and reads back as %s", c.Name, meter.Show(c.Before), meter.Show(c.After))
		}
	}
	switch {
	case o.DryRun:
		for _, f := range o.Frames {
			a.printf("%s  (%s)", f.Hex, f.Meaning)
		}
		a.notef("dry run: nothing was written")
	case command != "" && len(o.Changes) == 0:
		a.printf("the meter has accepted %s", command)
	case o.Moved:
		a.printf("the meter is now unit %d on %s; change the site script to match", o.Unit, o.Bus)
	case o.Note != "":
		a.printf("%s", o.Note)
	}
}
