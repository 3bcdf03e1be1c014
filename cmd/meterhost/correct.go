package main

import (
	"context"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"meterhost/engine/api"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

func (a *app) correct() *cobra.Command {
	return group(&cobra.Command{
		Use:     "correct",
		Short:   "Record a meter exchange, or keep readings out of bills",
		Long:    "Corrections lie beside the readings, which are never altered.",
		Example: "  meterhost correct list",
	}, a.correctExchange(), a.correctExclude(), a.correctList(), a.correctWithdraw())
}

// correctionCommand is correct exchange or correct exclude.
type correctionCommand struct {
	*app
	correction api.Correction
	// final and first are QUANTITY=VALUE pairs.
	final []string
	first []string
}

func (a *app) correctExchange() *cobra.Command {
	c := &correctionCommand{app: a, correction: api.Correction{Kind: reading.Exchange}}
	cmd := &cobra.Command{
		Use:   "exchange METER",
		Short: "Record that a meter was replaced, with the final and first readings",
		Example: "  meterhost correct exchange flat-1 --at 2026-10-14T10:30 " +
			"--final energy_import=1134.2 --first energy_import=0.1",
		Args: arguments(1, 1),
		RunE: a.call(c.execute),
	}
	c.addSharedFlags(cmd)
	f := cmd.Flags()
	f.StringArrayVar(&c.final, "final", nil, "the old meter's last value, as `QUANTITY=VALUE`")
	f.StringArrayVar(&c.first, "first", nil, "the new meter's first value, as `QUANTITY=VALUE`")
	f.StringVar(&c.correction.OldSerial, "old-serial", "", "the old meter's serial `number`, if the readings have none")
	f.StringVar(&c.correction.NewSerial, "new-serial", "", "the new meter's serial `number`")
	return cmd
}

func (a *app) correctExclude() *cobra.Command {
	c := &correctionCommand{app: a, correction: api.Correction{Kind: reading.Exclusion}}
	cmd := &cobra.Command{
		Use:     "exclude METER",
		Short:   "Keep a reading, or a range of them, out of bills",
		Example: `  meterhost correct exclude flat-1 --from 2026-10-20T12:00 --to 2026-10-20T14:00 --reason "test rig"`,
		Args:    arguments(1, 1),
		RunE:    a.call(c.execute),
	}
	c.addSharedFlags(cmd)
	f := cmd.Flags()
	f.StringVar(&c.correction.From, "from", "", "the `time` at which a range starts")
	f.StringVar(&c.correction.To, "to", "", "the `time` at which it ends, which is not included")
	f.StringSliceVar(&c.correction.Quantities, "quantity", nil, "only these `quantities`")
	return cmd
}

func (c *correctionCommand) addSharedFlags(cmd *cobra.Command) {
	f := cmd.Flags()
	f.StringVar(&c.correction.Site, "site", "", "the site, if several have such a meter")
	f.StringVar(&c.correction.At, "at", "", "the `time`, in the site's zone")
	f.StringVar(&c.correction.Reason, "reason", "", "why, as bills will say it")
}

func (c *correctionCommand) execute(ctx context.Context, h api.Caller, args []string) (err error) {
	c.correction.Meter = args[0]
	c.correction.Final, err = parseValues(c.final)
	if err != nil {
		return err
	}
	c.correction.First, err = parseValues(c.first)
	if err != nil {
		return err
	}
	recorded, err := api.Correct.Call(ctx, h, c.correction)
	if err != nil {
		return err
	}
	c.printf("recorded as correction %d", recorded.ID)
	for _, warning := range recorded.Warnings {
		c.notef("warning: %s", warning)
	}
	return nil
}

// parseValues reads QUANTITY=VALUE pairs. A value alone is that of energy_import.
func parseValues(pairs []string) (map[string]reading.Decimal, error) {
	if len(pairs) == 0 {
		return nil, nil
	}
	values := map[string]reading.Decimal{}
	for _, pair := range pairs {
		name, text, hasName := strings.Cut(pair, "=")
		if !hasName {
			name = "energy_import"
			text = pair
		}
		value, err := reading.ParseDecimal(text)
		if err != nil {
			return nil, problem.Invalidf("%w", err).
				WithHint("write it with a decimal point, as in energy_import=1134.2")
		}
		values[name] = value
	}
	return values, nil
}

func (a *app) correctWithdraw() *cobra.Command {
	return &cobra.Command{
		Use:     "withdraw ID",
		Short:   "End a correction",
		Example: "  meterhost correct withdraw 2",
		Args:    arguments(1, 1),
		RunE:    a.call(withdrawCorrection),
	}
}

func withdrawCorrection(ctx context.Context, h api.Caller, args []string) error {
	id, err := strconv.ParseUint(args[0], 10, 64)
	if err != nil {
		return problem.Invalidf("%q is not the number of a correction", args[0]).
			WithHint("`meterhost correct list` shows them")
	}
	_, err = api.Withdraw.Call(ctx, h, id)
	return err
}
