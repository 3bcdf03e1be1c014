package main

import (
	"cmp"
	"context"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"meterhost/engine/api"
	"meterhost/engine/protocol"
	"meterhost/store/problem"
)

type scanCommand struct {
	*app
	request  protocol.ScanRequest
	units    string
	asJSON   bool
	asScript bool
}

func (a *app) scan() *cobra.Command {
	c := &scanCommand{app: a}
	cmd := &cobra.Command{
		Use:   "scan BUS",
		Short: "Find the meters on a bus, and name their models",
		Long: `Ask each unit in turn, and have the drivers name what answers. It only reads.
Ctrl-C ends the search and shows what was found. The status is 1 if that is nothing.`,
		Example: `  meterhost scan 'rtu:///dev/ttyUSB0?baud=19200'
  meterhost scan rtu:///dev/ttyUSB0 --all-lines --units 1-20
  meterhost scan tcp://192.0.2.20 --script > site.js`,
		Args: arguments(1, 1),
		RunE: a.call(c.execute),
	}
	f := cmd.Flags()
	f.StringVar(&c.units, "units", "1-247", "the `units` to ask, such as 1-20,100")
	f.BoolVar(&c.request.AllLines, "all-lines", false, "try the usual baud rates and parities")
	f.BoolVar(&c.request.Thorough, "thorough", false, "ask every unit for a register of each model, which is slow")
	f.StringArrayVar(&c.request.Models, "model", nil, "also try the driver at this `path`")
	f.BoolVar(&c.asJSON, "json", false, "print a JSON array")
	f.BoolVar(&c.asScript, "script", false, "print a site script")
	cmd.MarkFlagsMutuallyExclusive("json", "script")
	return cmd
}

func (c *scanCommand) execute(ctx context.Context, h api.Caller, args []string) error {
	units, err := parseUnits(c.units)
	if err != nil {
		return err
	}
	c.request.Bus = args[0]
	c.request.Units = units
	if err := beginSession(ctx, h, api.Session{}); err != nil {
		return err
	}
	// A scan that was cut short still shows what it has found.
	result, scanErr := api.Scan.Call(ctx, h, c.request)
	if scanErr != nil && len(result.Found) == 0 {
		return scanErr
	}
	if err := c.report(result); err != nil {
		return err
	}
	return scanErr
}

// parseUnits reads a list such as 1-20,100, and keeps each unit once.
func parseUnits(text string) ([]int, error) {
	var units []int
	for part := range strings.SplitSeq(text, ",") {
		from, to, _ := strings.Cut(strings.TrimSpace(part), "-")
		first, firstErr := strconv.ParseUint(from, 10, 8)
		last, lastErr := strconv.ParseUint(cmp.Or(to, from), 10, 8)
		if firstErr != nil || lastErr != nil || last < first {
			return nil, problem.Invalidf("cannot read the units %q", text).
				WithHint("write them as in 1-20,100, from 0 to 255")
		}
		for unit := int(first); unit <= int(last); unit++ {
			if !slices.Contains(units, unit) {
				units = append(units, unit)
			}
		}
	}
	return units, nil
}

func (c *scanCommand) report(result protocol.ScanResult) error {
	c.noteGarbled(result)
	err := c.showFound(result.Found)
	if len(result.Found) == 0 {
		return problem.New(problem.Timeout, "nothing answers").
			WithHint("check the A/B wiring and the line settings; on a serial port, --all-lines tries others, " +
				"and --thorough asks for more registers")
	}
	if result.Unsearched {
		c.notef("If a meter is missing, try --thorough: some stay silent for a register that they lack.")
	}
	if slices.ContainsFunc(result.Found, hasUnknownModel) {
		c.notef("Some built-in models have no register that tells what they are: " +
			"look for the label's name in `meterhost models`.")
	}
	return err
}

func hasUnknownModel(f protocol.Found) bool { return f.Model == protocol.UnknownModel }

// noteGarbled leaves out a unit that has answered soundly with other line settings.
func (c *scanCommand) noteGarbled(result protocol.ScanResult) {
	for _, garbled := range result.Garbled {
		sameUnit := func(f protocol.Found) bool { return f.Unit == garbled.Unit }
		if !slices.ContainsFunc(result.Found, sameUnit) {
			c.notef("something answers at unit %d, but not soundly: %s", garbled.Unit, garbled.Note)
		}
	}
}

func (c *scanCommand) showFound(found []protocol.Found) error {
	if c.asJSON {
		return c.json(found)
	}
	if c.asScript && len(found) > 0 {
		c.say(c.out, siteScript(found))
		return nil
	}
	var rows [][]string
	for _, f := range found {
		note := f.Note
		if f.AnyUnit {
			note = strings.TrimSpace("answers to every unit " + note)
		}
		rows = append(rows, cells(f.Bus, f.Unit, f.Model, f.Variant, f.Serial, note))
	}
	c.table([]string{"bus", "unit", "model", "variant", "serial", ""}, rows)
	return nil
}
