package main

import (
	"context"
	"path/filepath"

	"github.com/spf13/cobra"

	"meterhost/engine/api"
	"meterhost/store"
	"meterhost/store/problem"
)

func (a *app) verify() *cobra.Command {
	var salvage string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "verify [BACKUP]",
		Short: "Check every checksum in the store, or in a backup",
		Long:  "Check the store, or a backup of it, and change nothing. The status is 1 if it is damaged.",
		Example: `  meterhost verify
  meterhost verify /mnt/usb/meterhost-2026-10.db
  meterhost verify --salvage rescued-data`,
		Args: arguments(0, 1),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			ctx, stop := interruptible(cmd.Context())
			defer stop()
			if salvage != "" {
				salvage, err = filepath.Abs(salvage)
				if err != nil {
					return err
				}
			}
			report, err := a.examine(ctx, args, salvage)
			switch {
			case err != nil:
				return failed(err)
			case asJSON:
				err = a.json(report)
			default:
				a.showReport(report)
			}
			switch {
			case len(report.Problems) == 0:
				return err
			case report.Salvage != nil:
				return problem.New(problem.Damaged, "the store is damaged").WithHint("stop the host, and use %s as its data folder", report.Salvage.Dir)
			}
			return problem.New(problem.Damaged, "the store is damaged").WithHint("restore a backup, or copy out what is sound with --salvage FOLDER")
		},
	}
	cmd.Flags().StringVar(&salvage, "salvage", "", "copy all that is sound to a new data `folder`")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

// examine verifies the file that is named, which needs no data folder, or else the store.
func (a *app) examine(ctx context.Context, args []string, salvage string) (report store.Report, err error) {
	if len(args) == 1 {
		return store.Verify(ctx, args[0], salvage)
	}
	err = a.withHost(ctx, func(h api.Caller) (err error) {
		report, err = api.Verify.Call(ctx, h, salvage)
		return err
	})
	return report, err
}

func (a *app) showReport(r store.Report) {
	for _, p := range r.Problems {
		a.printf("PROBLEM: %s", p)
	}
	a.printf("readable: %s with %s of %s; format %d, %.1f MB", count(int(r.Readings), "reading"), count(int(r.Values), "value"), count(r.Meters, "meter"), r.Format, float64(r.Size)/1e6)
	if s := r.Salvage; s != nil {
		a.printf("copied %s to %s", count(int(s.Readings), "reading"), s.Dir)
		for _, note := range s.Notes {
			a.printf("note: %s", note)
		}
	}
}
