package main

import (
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"meterhost/engine/api"
	"meterhost/store/issued"
)

type billsCommand struct {
	*app
	query  api.BillsQuery
	asJSON bool
}

func (a *app) bills() *cobra.Command {
	c := &billsCommand{app: a}
	cmd := &cobra.Command{
		Use:     "bills",
		Short:   "List the issued bills, and where today's data would differ",
		Example: "  meterhost bills\n  meterhost bills --issue monthly --json",
		Args:    arguments(0, 0),
		RunE:    a.call(c.execute),
	}
	cmd.Flags().StringVar(&c.query.Site, "site", "", "one site (default all)")
	cmd.Flags().StringVar(&c.query.Name, "issue", "", "the bills of one `name` (default all)")
	cmd.Flags().BoolVar(&c.asJSON, "json", false, "print JSON")
	return cmd
}

func (c *billsCommand) execute(ctx context.Context, h api.Caller, _ []string) error {
	bills, err := api.Bills.Call(ctx, h, c.query)
	if err != nil {
		return err
	}
	if c.asJSON {
		return c.json(bills)
	}
	if len(bills) == 0 {
		c.printf("No bill has been issued. `meterhost export billing --period last-month --issue NAME` issues one.")
		return nil
	}
	var rows, differences [][]string
	for _, b := range bills {
		issuedAt := b.Issued.Format(time.DateTime)
		row := cells(b.Site, b.Name, b.Period.Label, b.Version, issuedAt, b.Rows, b.Unmeasured, standingOf(b))
		rows = append(rows, row)
		for _, d := range b.Differences {
			differences = append(differences, cells(
				b.Site, b.Name, b.Period.Label, d.Meter, d.Quantity, tagsText(d.Tags), d.Issued, d.Today, d.Carried))
		}
	}
	c.table([]string{"site", "name", "period", "version", "issued", "rows", "not measured", "today"}, rows)
	titles := []string{"site", "name", "period", "meter", "quantity", "tags", "as issued", "today", "carried over"}
	c.section(titles, differences)
	return nil
}

func standingOf(b issued.Listed) string {
	switch {
	case b.Replaced:
		return "replaced"
	case b.Error != "":
		return "cannot be derived: " + b.Error
	case len(b.Differences) > 0:
		return "differs"
	}
	return "the same"
}

func tagsText(tags map[string]string) string {
	var pairs []string
	for _, name := range slices.Sorted(maps.Keys(tags)) {
		pairs = append(pairs, name+"="+tags[name])
	}
	return strings.Join(pairs, ", ")
}
