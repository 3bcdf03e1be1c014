package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"meterhost/engine/api"
	"meterhost/store/csvfile"
)

type importCommand struct {
	*app
	options csvfile.ImportOptions
}

func (a *app) importFile() *cobra.Command {
	c := &importCommand{app: a}
	cmd := &cobra.Command{
		Use:   "import FILE",
		Short: "Store readings from a CSV file",
		Long: "Store all of a CSV file's readings, or none. Importing twice adds nothing. " +
			"The file - is standard input.",
		Example: `  meterhost import history.csv
  meterhost import noted.csv --site harbour-street --quantity energy_import --date-order dmy`,
		Args: arguments(1, 1),
		RunE: a.call(c.execute),
	}
	o := &c.options
	f := cmd.Flags()
	f.SortFlags = false
	f.StringVar(&o.Site, "site", "", "the site, if the file names none (default the only one)")
	f.StringVar(&o.Meter, "meter", "", "the meter, if the file names none")
	f.StringVar(&o.Quantity, "quantity", "", "the quantity, if the file names none")
	f.StringVar(&o.Unit, "unit", "", "the unit of values that have none")
	f.StringVar(&o.Kind, "kind", "", "counter or gauge, for a new quantity")
	f.StringVar(&o.Timezone, "timezone", "", "the `zone` of times without an offset (default the site's)")
	f.StringVar(&o.DateOrder, "date-order", "", "dmy, mdy or ymd")
	f.StringVar(&o.DateFormat, "date-format", "", "a pattern such as 'DD.MM.YYYY HH:mm'")
	f.StringVar(&o.RepeatedHour, "repeated-hour", "", "first or second, for a local time that comes twice")
	f.StringVar(&o.Decimal, "decimal", "", "point or comma")
	f.StringVar(&o.Delimiter, "delimiter", "", "comma, semicolon, tab or pipe")
	f.StringVar(&o.Encoding, "encoding", "", "such as utf-8, utf-16 or windows-1250")
	f.StringSliceVar(&o.Columns, "columns", nil, "our `names` for the file's, such as time=Abgelesen")
	f.StringSliceVar(&o.Ignore, "ignore", nil, "`columns` to leave out")
	complete(cmd, "quantity", completeVocabulary)
	return cmd
}

func (c *importCommand) execute(ctx context.Context, h api.Caller, args []string) error {
	path := args[0]
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return fmt.Errorf("cannot read %s: %w", path, errors.Unwrap(err)) // or the path would come twice
		}
		defer file.Close()
		ctx = c.streams(ctx, file, nil)
	}
	report, err := api.Import.Call(ctx, h, c.options)
	if err != nil {
		return failed(fmt.Errorf("%s: nothing was imported: %w", path, err))
	}
	c.printf("%s added, %d already stored", count(report.Added, "value"), report.Present)
	for _, note := range report.Notes {
		c.notef("note: %s", note)
	}
	return nil
}
