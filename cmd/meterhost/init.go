package main

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"meterhost/bindings"
	"meterhost/scripts"
	"meterhost/store/csvfile"
	"meterhost/store/disk"
)

const jsconfig = `{
  "compilerOptions": {
    "checkJs": true,
    "noEmit": true,
    "target": "es2022",
    "lib": ["es2023"],
    "types": [],
    "module": "preserve",
    "moduleDetection": "force",
    "allowImportingTsExtensions": true
  },
  "include": ["*.js", "*.ts"]
}
`

// starterFile is a file that init writes.
type starterFile struct{ name, text string }

func (a *app) initSite() *cobra.Command {
	var forDriver bool
	cmd := &cobra.Command{
		Use:   "init [FOLDER]",
		Short: "Write a site script, with types for an editor",
		Long: `Write site.js, which runs as it is, with meterhost.d.ts and jsconfig.json, by which an
editor completes and checks it. Only the types are ever overwritten.`,
		Example: "  meterhost init\n  meterhost init --driver drivers",
		Args:    arguments(0, 1),
		RunE: func(_ *cobra.Command, args []string) error {
			dir, script := splitInitArgument(args)
			if !forDriver {
				return a.writeSiteFiles(dir, script)
			}
			if len(args) == 0 {
				// The two APIs declare some of the same names, so drivers get a folder of their own.
				dir = "drivers"
			}
			types := starterFile{"driver.d.ts", scripts.DriverTypes}
			return a.writeStarterFiles(dir, types, starterFile{"jsconfig.json", jsconfig})
		},
	}
	cmd.Flags().BoolVar(&forDriver, "driver", false, "write the types for drivers instead (default folder: drivers)")
	return cmd
}

// splitInitArgument takes the path of a script too, in place of a folder.
func splitInitArgument(args []string) (dir, script string) {
	path := "."
	if len(args) == 1 {
		path = filepath.Clean(args[0])
	}
	if ext := filepath.Ext(path); ext == ".js" || ext == ".ts" {
		return filepath.Dir(path), filepath.Base(path)
	}
	return path, "site.js"
}

func (a *app) writeSiteFiles(dir, script string) error {
	site := starterFile{script, scripts.Site}
	types := starterFile{"meterhost.d.ts", bindings.Types}
	if err := a.writeStarterFiles(dir, site, types, starterFile{"jsconfig.json", jsconfig}); err != nil {
		return err
	}
	a.printf("Next: meterhost run %s --once", filepath.Join(dir, script))
	return nil
}

// writeStarterFiles keeps files that exist. Only types are replaced, since they belong to this release.
func (a *app) writeStarterFiles(dir string, files ...starterFile) error {
	if err := disk.MkdirAll(dir, 0o755, nil); err != nil {
		return err
	}
	for _, file := range files {
		path := filepath.Join(dir, file.name)
		_, err := os.Lstat(path)
		exists := !errors.Is(err, fs.ErrNotExist)
		if exists && !strings.HasSuffix(path, ".d.ts") {
			a.printf("kept  %s, which exists", path)
			continue
		}
		if err := writeText(path, file.text); err != nil {
			return failed(err)
		}
		a.printf("wrote %s", path)
	}
	return nil
}

// writeText writes a file whole or not at all.
func writeText(path, text string) error {
	_, err := csvfile.WriteFile(path, func(w io.Writer) error {
		_, err := io.WriteString(w, text)
		return err
	}, csvfile.FileOptions{})
	return err
}
