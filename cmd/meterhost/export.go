package main

import (
	"context"
	"io"

	"github.com/spf13/cobra"

	"meterhost/engine/api"
	"meterhost/store/csvfile"
	"meterhost/store/selection"
)

func (a *app) export() *cobra.Command {
	return group(&cobra.Command{
		Use:     "export",
		Short:   "Print readings, bills or intervals as CSV",
		Example: "  meterhost export billing --period last-month --out bill.csv",
	}, a.exportReadings(), a.exportBilling(), a.exportIntervals())
}

func (a *app) exportReadings() *cobra.Command {
	var in api.Export[api.Query]
	var out string
	cmd := &cobra.Command{
		Use:   "readings",
		Short: "Print stored readings",
		Example: `  meterhost export readings
  meterhost export readings --meter flat-1 --quantity 'energy_*' --period 2026-10 --layout wide`,
		Args: arguments(0, 0),
		RunE: a.call(func(ctx context.Context, h api.Caller, _ []string) error {
			return a.toFile(ctx, out, csvfile.FileOptions{}, func(ctx context.Context) error {
				_, err := api.ExportReadings.Call(ctx, h, in)
				return err
			})
		}),
	}
	addSelectionFlags(cmd, &in.Of)
	addOutputFlags(cmd, &out, &in.Format)
	return cmd
}

func (a *app) exportBilling() *cobra.Command {
	cmd := a.billCommand("")
	cmd.Use = "billing"
	cmd.Short = "Print each meter's consumption in a period"
	cmd.Example = `  meterhost export billing --period last-month --preset excel-comma --out bill.csv
  meterhost export billing --period last-month --issue monthly
  meterhost export billing --meter flat-1 --from 2026-10-01 --to 2026-10-15 --explain`
	return cmd
}

func (a *app) exportIntervals() *cobra.Command {
	cmd := a.billCommand(api.DefaultEvery)
	cmd.Use = "intervals"
	cmd.Short = "Print consumption for each interval of a period"
	cmd.Example = "  meterhost export intervals --period yesterday --every hour"
	return cmd
}

// billCommand returns a command without a name. Bills and intervals differ only in the default of --every.
func (a *app) billCommand(defaultEvery string) *cobra.Command {
	var in api.Export[api.BillQuery]
	var out string
	var solar solarFlags
	cmd := &cobra.Command{
		Args: arguments(0, 0),
		RunE: a.call(func(ctx context.Context, h api.Caller, _ []string) error {
			var err error
			in.Of.Solar, err = solar.plan()
			if err != nil {
				return err
			}
			return a.toFile(ctx, out, csvfile.FileOptions{KeepEarlier: true}, func(ctx context.Context) error {
				_, err := api.ExportBilling.Call(ctx, h, in)
				return err
			})
		}),
	}
	q := &in.Of
	addSelectionFlags(cmd, &q.Selection)
	addOutputFlags(cmd, &out, &in.Format)
	f := cmd.Flags()
	f.StringVar(&q.Every, "every", defaultEvery,
		"the `length` of intervals: 1m to 12h, day, week, month, quarter or year")
	f.StringVar(&q.Tolerance, "tolerance", "", "how far from a boundary a reading may be to stand for it (default 5m)")
	f.StringVar(&q.MaxGap, "max-gap", "", "the longest gap to interpolate across, such as 6h")
	f.BoolVar(&q.Peak, "peak", false, "add peak demand and its time")
	f.StringVar(&q.DemandWindow, "demand-window", "", "the window of peak demand (default 15m)")
	f.BoolVar(&q.Explain, "explain", false, "show the readings behind each row, in place of CSV")
	f.BoolVar(&q.Strict, "strict", false, "fail, and write no file, unless every row is measured")
	if defaultEvery == "" {
		f.StringVar(&q.Issue, "issue", "", "record the bill under a `name`, or print it as it was recorded")
		f.BoolVar(&q.Reissue, "reissue", false, "replace the issued bill, and keep the earlier version")
		f.IntVar(&q.IssueVersion, "issue-version", 0, "print that `version` of the issued bill")
	}
	solar.addFlags(cmd)
	return cmd
}

func addSelectionFlags(cmd *cobra.Command, s *selection.Selection) {
	f := cmd.Flags()
	f.SortFlags = false
	f.StringVar(&s.Site, "site", "", "one site (default all)")
	f.StringSliceVar(&s.Meters, "meter", nil, "`names` of meters, or patterns with *")
	f.StringSliceVar(&s.Quantities, "quantity", nil, "`names` of quantities, or patterns with *")
	f.StringVar(&s.Period, "period", "", "such as 2026, 2026-Q4, 2026-10, 2026-10-25, last-month or yesterday")
	f.StringVar(&s.From, "from", "", "the start, as a date or `time`")
	f.StringVar(&s.To, "to", "", "the end, which is not included, as a date or `time`")
	f.IntVar(&s.StartDay, "start-day", 0, "the `day` on which months begin")
	f.StringVar(&s.Timezone, "timezone", "", "a `zone` in place of the site's")
	complete(cmd, "quantity", completeVocabulary)
	complete(cmd, "period", choices(
		"today", "yesterday", "this-week", "last-week", "this-month", "last-month",
		"last-quarter", "this-year", "last-year",
	))
}

func addOutputFlags(cmd *cobra.Command, out *string, format *csvfile.Format) {
	f := cmd.Flags()
	f.StringVarP(out, "out", "o", "", "write to a `file`, atomically")
	f.StringVar(&format.Preset, "preset", "", "excel, or excel-comma for locales with a decimal comma")
	f.StringSliceVar(&format.Columns, "columns", nil, "the `columns` and their order; meter=Flat renames one")
	f.StringVar(&format.Delimiter, "delimiter", "", "comma, semicolon, tab or pipe")
	f.StringVar(&format.Decimal, "decimal", "", "point or comma")
	bom := f.Bool("bom", false, "start with a byte-order mark")
	crlf := f.Bool("crlf", false, "end lines with CR LF")
	f.StringVar(&format.DateFormat, "date-format", "", "rfc3339, unix, or a pattern such as 'DD.MM.YYYY HH:mm'")
	f.StringVar(&format.Layout, "layout", "", "long, or wide with a column for each quantity")
	complete(cmd, "preset", choices("excel", "excel-comma"))
	cmd.PreRunE = func(*cobra.Command, []string) error {
		// A flag that is not given leaves the choice to the preset.
		if f.Changed("bom") {
			format.BOM = bom
		}
		if f.Changed("crlf") {
			format.CRLF = crlf
		}
		return format.Check()
	}
}

// toFile has write's output go to a file if one is named. The file stays as it is
// if write fails.
func (a *app) toFile(ctx context.Context, path string, o csvfile.FileOptions, write func(context.Context) error) error {
	if path == "" || path == "-" {
		return write(ctx)
	}
	written, err := csvfile.WriteFile(path, func(w io.Writer) error { return write(a.streams(ctx, nil, w)) }, o)
	if written.Earlier == "" {
		return err
	}
	if o.BackupOf != "" {
		a.notef("%s was a backup of another store, or of a later state; it is kept as %s", path, written.Earlier)
	} else {
		a.notef("%s has changed; the earlier file is kept as %s", path, written.Earlier)
	}
	return err
}
