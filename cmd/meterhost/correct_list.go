package main

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"meterhost/engine/api"
	"meterhost/store/reading"
)

type correctListCommand struct {
	*app
	site   string
	asJSON bool
}

func (a *app) correctList() *cobra.Command {
	c := &correctListCommand{app: a}
	cmd := &cobra.Command{
		Use:     "list",
		Short:   "List the corrections in force",
		Example: "  meterhost correct list",
		Args:    arguments(0, 0),
		RunE:    a.call(c.execute),
	}
	cmd.Flags().StringVar(&c.site, "site", "", "one site (default all)")
	cmd.Flags().BoolVar(&c.asJSON, "json", false, "print JSON")
	return cmd
}

func (c *correctListCommand) execute(ctx context.Context, h api.Caller, _ []string) error {
	corrections, err := api.Corrections.Call(ctx, h, c.site)
	if err != nil {
		return err
	}
	if c.asJSON {
		if corrections == nil {
			corrections = []reading.Correction{} // so that it prints [], and not null
		}
		return c.json(corrections)
	}
	var rows [][]string
	for _, correction := range corrections {
		rows = append(rows, correctionCells(correction))
	}
	c.table([]string{"id", "kind", "site", "meter", "time", "details", "reason"}, rows)
	return nil
}

func correctionCells(c reading.Correction) []string {
	span := c.From.Format(time.RFC3339)
	if !c.To.IsZero() {
		span += " to " + c.To.Format(time.RFC3339)
	}
	return cells(c.ID, c.Kind, c.Site, cmp.Or(c.Meter, "(all)"), span, correctionDetails(c), c.Reason)
}

func correctionDetails(c reading.Correction) string {
	details := slices.Clone(c.Quantities)
	listedReadings := 0
	for _, times := range c.Times {
		listedReadings += len(times)
	}
	if listedReadings > 0 {
		details = append(details, "only "+count(listedReadings, "reading"))
	}
	details = append(details, labelValues("final", c.Final)...)
	details = append(details, labelValues("first", c.First)...)
	return strings.Join(details, ", ")
}

func labelValues(label string, values map[string]reading.Decimal) []string {
	var labelled []string
	for _, name := range slices.Sorted(maps.Keys(values)) {
		labelled = append(labelled, fmt.Sprintf("%s %s=%s", label, name, values[name]))
	}
	return labelled
}
