package main

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"meterhost/engine/api"
)

type auditCommand struct {
	*app
	asJSON bool
}

func (a *app) audit() *cobra.Command {
	c := &auditCommand{app: a}
	cmd := &cobra.Command{
		Use:     "audit",
		Short:   "List every write to a meter",
		Example: "  meterhost audit",
		Args:    arguments(0, 0),
		RunE:    a.call(c.execute),
	}
	cmd.Flags().BoolVar(&c.asJSON, "json", false, "print JSON, with the frames")
	return cmd
}

func (c *auditCommand) execute(ctx context.Context, h api.Caller, _ []string) error {
	entries, err := api.Audit.Call(ctx, h, api.None{})
	if err != nil {
		return failed(err)
	}
	if c.asJSON {
		return c.json(entries)
	}
	var rows [][]string
	for _, e := range entries {
		rows = append(rows, cells(e.Time.Format(time.RFC3339), e.Source, e.Purpose, e.Bus, e.Meaning, e.Result))
	}
	c.table([]string{"time", "by", "for", "bus", "write", "result"}, rows)
	return nil
}
