package main

import (
	"context"
	"path/filepath"

	"github.com/spf13/cobra"

	"meterhost/engine/api"
	"meterhost/store"
	"meterhost/store/problem"
)

type verifyCommand struct {
	*app
	salvageDir string
	asJSON     bool
}

func (a *app) verify() *cobra.Command {
	c := &verifyCommand{app: a}
	cmd := &cobra.Command{
		Use:   "verify [BACKUP]",
		Short: "Check every checksum in the store, or in a backup",
		Long:  "Check the store, or a backup of it, and change nothing. The status is 1 if it is damaged.",
		Example: `  meterhost verify
  meterhost verify /mnt/usb/meterhost-2026-10.db
  meterhost verify --salvage rescued-data`,
		Args: arguments(0, 1),
		RunE: c.execute,
	}
	cmd.Flags().StringVar(&c.salvageDir, "salvage", "", "copy all that is sound to a new data `folder`")
	cmd.Flags().BoolVar(&c.asJSON, "json", false, "print JSON")
	return cmd
}

func (c *verifyCommand) execute(cmd *cobra.Command, args []string) (err error) {
	ctx, stop := interruptible(cmd.Context())
	defer stop()
	if c.salvageDir != "" {
		c.salvageDir, err = filepath.Abs(c.salvageDir) // a running host has another working folder
		if err != nil {
			return err
		}
	}
	report, err := c.examine(ctx, args)
	if err != nil {
		return failed(err)
	}
	showErr := c.show(report)
	if len(report.Problems) > 0 {
		return damagedError(report)
	}
	return showErr
}

// examine verifies the file that is named, which needs no data folder, or else the store.
func (c *verifyCommand) examine(ctx context.Context, args []string) (store.Report, error) {
	if len(args) == 1 {
		return store.Verify(ctx, args[0], c.salvageDir)
	}
	var report store.Report
	err := c.withHost(ctx, func(h api.Caller) (err error) {
		report, err = api.Verify.Call(ctx, h, c.salvageDir)
		return err
	})
	return report, err
}

func (c *verifyCommand) show(r store.Report) error {
	if c.asJSON {
		return c.json(r)
	}
	for _, p := range r.Problems {
		c.printf("PROBLEM: %s", p)
	}
	c.printf("readable: %s with %s of %s; format %d, %s",
		count(r.Readings, "reading"), count(r.Values, "value"), count(r.Meters, "meter"), r.Format, formatSize(r.Size))
	if r.Salvage != nil {
		c.printf("copied %s to %s", count(r.Salvage.Readings, "reading"), r.Salvage.Dir)
		for _, note := range r.Salvage.Notes {
			c.printf("note: %s", note)
		}
	}
	return nil
}

func damagedError(r store.Report) error {
	damaged := problem.New(problem.Damaged, "the store is damaged")
	if r.Salvage != nil {
		return damaged.WithHint("stop the host, and use %s as its data folder", r.Salvage.Dir)
	}
	return damaged.WithHint("restore a backup, or copy out what is sound with --salvage FOLDER")
}
