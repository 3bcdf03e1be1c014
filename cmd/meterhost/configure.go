package main

import (
	"context"
	"maps"
	"slices"

	"github.com/spf13/cobra"

	"meterhost/engine/api"
	"meterhost/engine/protocol"
	"meterhost/store/problem"
)

type configureCommand struct {
	*app
	target  target
	request api.WriteRequest
	asJSON  bool
}

func (a *app) configure() *cobra.Command {
	c := &configureCommand{app: a, request: api.WriteRequest{Meter: targetName}}
	cmd := &cobra.Command{
		Use:   "configure BUS --model MODEL [NAME=VALUE...]",
		Short: "Show or change a meter's settings, or give it a command",
		Long: `With no NAME=VALUE, show the meter's settings and commands. Otherwise check the
values, write them as the maker prescribes, and read them back. Every write goes
to the audit log in the data folder.`,
		Example: `  meterhost configure 'rtu:///dev/ttyUSB0?baud=19200' --model herholdt-m3pro
  meterhost configure 'rtu:///dev/ttyUSB0?baud=19200' --model herholdt-m3pro address=7 format=integer --dry-run
  meterhost configure tcp://192.0.2.21 --model finder-7e --command reset_partial counter=all --confirm`,
		Args:              arguments(1, unlimited),
		ValidArgsFunction: a.completeBusThen(&c.target, completeSettings),
		RunE:              a.call(c.execute),
	}
	a.addTargetFlags(cmd, &c.target, true)
	f := cmd.Flags()
	f.StringVar(&c.request.Command, "command", "", "run the command of this `name`, with NAME=VALUE as its arguments")
	f.BoolVar(&c.request.Confirm, "confirm", false, "allow a command that erases data")
	f.BoolVar(&c.request.DryRun, "dry-run", false, "show the frames, and write nothing")
	f.BoolVar(&c.asJSON, "json", false, "print JSON")
	return cmd
}

func (c *configureCommand) execute(ctx context.Context, h api.Caller, args []string) error {
	if c.target.model == "" { // the flag is required, but an empty one counts as given
		return problem.Invalidf("--model cannot be empty").WithHint("`meterhost models` lists the built-in ones")
	}
	bus, pairs := args[0], args[1:]
	m, model, err := c.declaration(c.target, bus)
	if err != nil {
		return err
	}
	session := api.Session{Site: "-", AllowWrites: true, Source: "configure"}
	if err := beginWithMeter(ctx, h, session, m); err != nil {
		return err
	}
	if c.request.Command == "" && len(pairs) == 0 {
		return c.showSettings(ctx, h, model)
	}
	outcome, err := c.write(ctx, h, model, pairs)
	if err != nil {
		return err
	}
	if c.asJSON {
		return c.json(outcome)
	}
	c.showOutcome(outcome)
	return nil
}

// write takes the pairs for the arguments of --command or, with none, for settings.
func (c *configureCommand) write(
	ctx context.Context, h api.Caller, model *meterModel, pairs []string,
) (_ protocol.Outcome, err error) {
	op := api.Configure
	if c.request.Command == "" {
		c.request.Values, err = model.parseSettings(pairs)
	} else {
		op = api.Command
		c.request.Values, err = model.parseArguments(c.request.Command, pairs)
	}
	if err != nil {
		return protocol.Outcome{}, err
	}
	return op.Call(ctx, h, c.request)
}

func (c *configureCommand) showSettings(ctx context.Context, h api.Caller, model *meterModel) error {
	values, err := api.Settings.Call(ctx, h, targetName)
	if err != nil {
		return err
	}
	if c.asJSON {
		return c.json(values)
	}
	var rows [][]string
	for _, name := range slices.Sorted(maps.Keys(values)) {
		setting := model.setting(name)
		rows = append(rows, cells(name, formatValue(values[name]), setting.help, setting.takes))
	}
	c.table([]string{"setting", "value", "", "takes"}, rows)
	c.showCommands(model.commands())
	return nil
}

func (a *app) showCommands(commands []commandHelp) {
	var rows [][]string
	for _, command := range commands {
		warning := ""
		if command.erases {
			warning = "erases"
		}
		takes := ""
		for _, argument := range command.arguments {
			takes += argument.name + "=" + argument.takes + " "
		}
		rows = append(rows, cells(command.name, warning, command.help, takes))
	}
	a.section([]string{"command", "", "", "takes"}, rows)
}

func (c *configureCommand) showOutcome(o protocol.Outcome) {
	for _, change := range o.Changes {
		c.showChange(change, o.DryRun)
	}
	switch {
	case o.DryRun:
		for _, f := range o.Frames {
			c.printf("%s  (%s)", f.Hex, f.Meaning)
		}
		c.notef("dry run: nothing was written")
	case c.request.Command != "" && len(o.Changes) == 0:
		c.printf("the meter has accepted %s", c.request.Command)
	case o.Moved:
		c.printf("the meter is now unit %d on %s; change the site script to match", o.Unit, o.Bus)
	case o.Note != "":
		c.printf("%s", o.Note)
	}
}

func (c *configureCommand) showChange(change protocol.Change, dryRun bool) {
	before := formatValue(change.Before)
	after := formatValue(change.After)
	switch {
	case change.Before == change.After:
		c.printf("%s is %s already", change.Name, after)
	case dryRun:
		c.printf("%s would go from %s to %s", change.Name, before, after)
	default:
		c.printf("%s was %s, and reads back as %s", change.Name, before, after)
	}
}
