package main

import (
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"meterhost/store"
)

// release is set by the release script.
var release string

// version is the release's or, after go install, the module's.
func version() string {
	if release != "" {
		return release
	}
	info, ok := debug.ReadBuildInfo()
	if !ok || info.Main.Version == "" || info.Main.Version == "(devel)" {
		return "development"
	}
	return info.Main.Version
}

func (a *app) version() *cobra.Command {
	return &cobra.Command{
		Use:     "version",
		Short:   "Print the version",
		Example: "  meterhost version",
		Args:    arguments(0, 0),
		Run: func(*cobra.Command, []string) {
			a.printf("meterhost %s (%s, %s/%s, store format %d)",
				version(), runtime.Version(), runtime.GOOS, runtime.GOARCH, store.Format)
		},
	}
}
