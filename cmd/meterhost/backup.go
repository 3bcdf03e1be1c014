package main

import (
	"context"
	"path/filepath"

	"github.com/spf13/cobra"

	"meterhost/engine/api"
	"meterhost/store"
	"meterhost/store/csvfile"
)

func (a *app) backup() *cobra.Command {
	return &cobra.Command{
		Use:   "backup FILE",
		Short: "Write a consistent copy of the store",
		Long: `Write a consistent copy of the store, also while a host is running. The file - is
standard output. A damaged store is refused, and an earlier backup then stays.
To restore, put the copy in an empty data folder as ` + store.FileName + ".",
		Example: "  meterhost backup /mnt/usb/meterhost-2026-10.db",
		Args:    arguments(1, 1),
		RunE:    a.call(a.writeBackup),
	}
}

func (a *app) writeBackup(ctx context.Context, h api.Caller, args []string) error {
	path := args[0]
	if path != "-" {
		if err := store.CheckBackupTarget(a.data, path); err != nil {
			return err // a mistake in the command, unlike what follows
		}
	}
	var size int64
	options := csvfile.FileOptions{BackupOf: filepath.Clean(a.data)}
	err := a.toFile(ctx, path, options, func(ctx context.Context) (err error) {
		size, err = api.Backup.Call(ctx, h, api.None{})
		return err
	})
	if err != nil {
		return failed(err)
	}
	a.notef("wrote %s to %s", formatSize(size), path)
	return nil
}
