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
			dir, script := filepath.Join(append(args, ".")...), "site.js"
			if ext := filepath.Ext(dir); ext == ".js" || ext == ".ts" {
				dir, script = filepath.Dir(dir), filepath.Base(dir)
			}
			files := [][2]string{{script, scripts.Site}, {"meterhost.d.ts", bindings.Types}, {"jsconfig.json", jsconfig}}
			if forDriver {
				// The two APIs declare some of the same names, so drivers get a folder of their own.
				if files = [][2]string{{"driver.d.ts", scripts.DriverTypes}, files[2]}; len(args) == 0 {
					dir = "drivers"
				}
			}
			if err := disk.MkdirAll(dir, 0o755, nil); err != nil {
				return err
			}
			for _, f := range files {
				if err := a.create(filepath.Join(dir, f[0]), f[1]); err != nil {
					return err
				}
			}
			if !forDriver {
				a.printf("Next: meterhost run %s --once", filepath.Join(dir, script))
			}
			return nil
		},
	}
	cmd.Flags().BoolVar(&forDriver, "driver", false, "write the types for drivers instead (default folder: drivers)")
	return cmd
}

func (a *app) create(path, text string) error {
	if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) && !strings.HasSuffix(path, ".d.ts") {
		a.printf("kept  %s, which exists", path)
		return nil
	}
	if err := writeText(path, text); err != nil {
		return failed(err)
	}
	a.printf("wrote %s", path)
	return nil
}

func writeText(path, text string) error {
	_, err := csvfile.WriteFile(path, func(w io.Writer) error {
		_, err := io.WriteString(w, text)
		return err
	}, csvfile.FileOptions{})
	return err
}
