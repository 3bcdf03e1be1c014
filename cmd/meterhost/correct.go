package main

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"meterhost/engine/api"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

func (a *app) correct() *cobra.Command {
	return group(&cobra.Command{
		Use: "correct", Short: "Record a meter exchange, or keep readings out of bills",
		Long:    "Corrections lie beside the readings, which are never altered.",
		Example: "  meterhost correct list",
	}, a.correction(reading.Exchange), a.correction(reading.Exclusion), a.listCorrections(), a.withdraw())
}

func (a *app) correction(kind reading.CorrectionKind) *cobra.Command {
	c := api.Correction{Kind: kind}
	var final, first []string
	cmd := &cobra.Command{
		Use: "exclude METER", Short: "Keep a reading, or a range of them, out of bills",
		Example: `  meterhost correct exclude flat-1 --from 2026-10-20T12:00 --to 2026-10-20T14:00 --reason "test rig"`,
		Args:    arguments(1, 1),
		RunE: a.call(func(ctx context.Context, h api.Caller, args []string) error {
			var finalErr, firstErr error
			c.Meter = args[0]
			c.Final, finalErr = parseValues(final)
			c.First, firstErr = parseValues(first)
			if err := cmp.Or(finalErr, firstErr); err != nil {
				return err
			}
			recorded, err := api.Correct.Call(ctx, h, c)
			if err == nil {
				a.printf("recorded as correction %d", recorded.ID)
			}
			return err
		}),
	}
	f := cmd.Flags()
	f.StringVar(&c.Site, "site", "", "the site, if several have such a meter")
	f.StringVar(&c.At, "at", "", "the `time`, in the site's zone")
	f.StringVar(&c.Reason, "reason", "", "why, as bills will say it")
	if kind == reading.Exclusion {
		f.StringVar(&c.From, "from", "", "the `time` at which a range starts")
		f.StringVar(&c.To, "to", "", "the `time` at which it ends, which is not included")
		f.StringSliceVar(&c.Quantities, "quantity", nil, "only these `quantities`")
		return cmd
	}
	cmd.Use, cmd.Short = "exchange METER", "Record that a meter was replaced, with the final and first readings"
	cmd.Example = "  meterhost correct exchange flat-1 --at 2026-10-14T10:30 --final energy_import=1134.2 --first energy_import=0.1"
	f.StringArrayVar(&final, "final", nil, "the old meter's last value, as `QUANTITY=VALUE`")
	f.StringArrayVar(&first, "first", nil, "the new meter's first value, as `QUANTITY=VALUE`")
	f.StringVar(&c.OldSerial, "old-serial", "", "the old meter's serial `number`, if the readings have none")
	f.StringVar(&c.NewSerial, "new-serial", "", "the new meter's serial `number`")
	return cmd
}

// parseValues takes a value alone for energy_import.
func parseValues(pairs []string) (values map[string]reading.Decimal, err error) {
	for _, pair := range pairs {
		name, text, named := strings.Cut(pair, "=")
		if !named {
			name, text = "energy_import", pair
		}
		if values == nil {
			values = map[string]reading.Decimal{}
		}
		if values[name], err = reading.ParseDecimal(text); err != nil {
			return nil, problem.Invalidf("%w", err).WithHint("write it with a decimal point, as in energy_import=1134.2")
		}
	}
	return values, nil
}

func (a *app) listCorrections() *cobra.Command {
	var site string
	var asJSON bool
	cmd := &cobra.Command{
		Use: "list", Short: "List the corrections in force", Example: "  meterhost correct list", Args: arguments(0, 0),
		RunE: a.call(func(ctx context.Context, h api.Caller, _ []string) error {
			list, err := api.Corrections.Call(ctx, h, site)
			if err != nil {
				return err
			}
			if asJSON {
				return a.json(append([]reading.Correction{}, list...))
			}
			var rows [][]string
			for _, c := range list {
				span, details := c.From.Format(time.RFC3339), slices.Clone(c.Quantities)
				if !c.To.IsZero() {
					span += " to " + c.To.Format(time.RFC3339)
				}
				if n := namedReadings(c); n > 0 {
					details = append(details, "only "+count(n, "reading"))
				}
				for i, values := range []map[string]reading.Decimal{c.Final, c.First} {
					for _, name := range slices.Sorted(maps.Keys(values)) {
						details = append(details, fmt.Sprintf("%s %s=%s", []string{"final", "first"}[i], name, values[name]))
					}
				}
				rows = append(rows, cells(c.ID, c.Kind, c.Site, cmp.Or(c.Meter, "(all)"), span, strings.Join(details, ", "), c.Reason))
			}
			a.table([]string{"id", "kind", "site", "meter", "time", "details", "reason"}, rows)
			return nil
		}),
	}
	cmd.Flags().StringVar(&site, "site", "", "one site (default all)")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

func namedReadings(c reading.Correction) (n int) {
	for _, times := range c.Times {
		n += len(times)
	}
	return n
}

func (a *app) withdraw() *cobra.Command {
	return &cobra.Command{
		Use: "withdraw ID", Short: "End a correction", Example: "  meterhost correct withdraw 2", Args: arguments(1, 1),
		RunE: a.call(func(ctx context.Context, h api.Caller, args []string) error {
			id, err := strconv.ParseUint(args[0], 10, 64)
			if err != nil {
				return problem.Invalidf("%q is not the number of a correction", args[0]).WithHint("`meterhost correct list` shows them")
			}
			_, err = api.Withdraw.Call(ctx, h, id)
			return err
		}),
	}
}
