package main

import (
	"context"
	"io"

	"github.com/spf13/cobra"

	"meterhost/engine/api"
	"meterhost/store/billing"
	"meterhost/store/csvfile"
)

func (a *app) export() *cobra.Command {
	return group(&cobra.Command{
		Use: "export", Short: "Print readings, bills or intervals as CSV",
		Example: "  meterhost export billing --period last-month --out bill.csv",
	}, a.exportReadings(), a.exportBilling(false), a.exportBilling(true))
}

// exporting is the flags that all exports share.
type exporting struct {
	api.Query
	format    csvfile.Format
	bom, crlf bool
	out       string
}

func (e *exporting) addFlags(cmd *cobra.Command) {
	f := cmd.Flags()
	f.SortFlags = false
	f.StringVar(&e.Site, "site", "", "one site (default all)")
	f.StringSliceVar(&e.Meters, "meter", nil, "`names` of meters, or patterns with *")
	f.StringSliceVar(&e.Quantities, "quantity", nil, "`names` of quantities, or patterns with *")
	f.StringVar(&e.Period, "period", "", "such as 2026, 2026-Q4, 2026-10, 2026-10-25, last-month or yesterday")
	f.StringVar(&e.From, "from", "", "the start, as a date or `time`")
	f.StringVar(&e.To, "to", "", "the end, which is not included, as a date or `time`")
	f.IntVar(&e.StartDay, "start-day", 0, "the `day` on which months begin")
	f.StringVar(&e.Timezone, "timezone", "", "a `zone` in place of the site's")
	f.StringVarP(&e.out, "out", "o", "", "write to a `file`, atomically")
	f.StringVar(&e.format.Preset, "preset", "", "excel, or excel-comma for locales with a decimal comma")
	f.StringSliceVar(&e.format.Columns, "columns", nil, "the `columns` and their order; meter=Flat renames one")
	f.StringVar(&e.format.Delimiter, "delimiter", "", "comma, semicolon, tab or pipe")
	f.StringVar(&e.format.Decimal, "decimal", "", "point or comma")
	f.BoolVar(&e.bom, "bom", false, "start with a byte-order mark")
	f.BoolVar(&e.crlf, "crlf", false, "end lines with CR LF")
	f.StringVar(&e.format.DateFormat, "date-format", "", "rfc3339, unix, or a pattern such as 'DD.MM.YYYY HH:mm'")
	f.StringVar(&e.format.Layout, "layout", "", "long, or wide with a column for each quantity")
	complete(cmd, "quantity", completeVocabulary)
	complete(cmd, "period", choices("today", "yesterday", "this-week", "last-week", "this-month", "last-month", "last-quarter", "this-year", "last-year"))
	complete(cmd, "preset", choices("excel", "excel-comma"))
	cmd.PreRunE = func(*cobra.Command, []string) error {
		if f.Changed("bom") {
			e.format.BOM = &e.bom
		}
		if f.Changed("crlf") {
			e.format.CRLF = &e.crlf
		}
		return e.format.Check()
	}
}

// toFile has write's output go to a file if one is named. The file stays as it is
// if write fails.
func (a *app) toFile(ctx context.Context, path string, o csvfile.FileOptions, write func(context.Context) error) error {
	if path == "" || path == "-" {
		return write(ctx)
	}
	written, err := csvfile.WriteFile(path, func(w io.Writer) error { return write(a.streams(ctx, nil, w)) }, o)
	switch {
	case written.Earlier == "":
	case o.BackupOf != "":
		a.notef("%s was a backup of another store, or of a later state; it is kept as %s", path, written.Earlier)
	default:
		a.notef("%s has changed; the earlier file is kept as %s", path, written.Earlier)
	}
	return err
}

func (a *app) exportReadings() *cobra.Command {
	var e exporting
	cmd := &cobra.Command{
		Use: "readings", Short: "Print stored readings",
		Example: `  meterhost export readings
  meterhost export readings --meter flat-1 --quantity 'energy_*' --period 2026-10 --layout wide`,
		Args: arguments(0, 0),
		RunE: a.call(func(ctx context.Context, h api.Caller, _ []string) error {
			return a.toFile(ctx, e.out, csvfile.FileOptions{}, func(ctx context.Context) error {
				_, err := api.ExportReadings.Call(ctx, h, api.Export[api.Query]{Of: e.Query, Format: e.format})
				return err
			})
		}),
	}
	e.addFlags(cmd)
	return cmd
}

func (a *app) exportBilling(intervals bool) *cobra.Command {
	var e exporting
	var q billing.Query
	cmd := &cobra.Command{
		Use: "billing", Short: "Print each meter's consumption in a period",
		Example: `  meterhost export billing --period last-month --preset excel-comma --out bill.csv
  meterhost export billing --meter flat-1 --from 2026-10-01 --to 2026-10-15 --explain`,
		Args: arguments(0, 0),
		RunE: a.call(func(ctx context.Context, h api.Caller, _ []string) error {
			q.Site, q.Meters, q.Quantities, q.Period, q.StartDay = e.Site, e.Meters, e.Quantities, e.Period, e.StartDay
			q.From, q.To, q.Timezone = e.From, e.To, e.Timezone
			return a.toFile(ctx, e.out, csvfile.FileOptions{KeepEarlier: true}, func(ctx context.Context) error {
				_, err := api.ExportBilling.Call(ctx, h, api.Export[billing.Query]{Of: q, Format: e.format})
				return err
			})
		}),
	}
	e.addFlags(cmd)
	f, every := cmd.Flags(), ""
	if intervals {
		cmd.Use, cmd.Short, every = "intervals", "Print consumption for each interval of a period", api.DefaultEvery
		cmd.Example = "  meterhost export intervals --period yesterday --every hour"
	}
	f.StringVar(&q.Every, "every", every, "the `length` of intervals: 1m to 12h, day, week, month, quarter or year")
	f.StringVar(&q.Tolerance, "tolerance", "", "how far from a boundary a reading may be to stand for it (default 5m)")
	f.StringVar(&q.MaxGap, "max-gap", "", "the longest gap to interpolate across, such as 6h")
	f.BoolVar(&q.Peak, "peak", false, "add peak demand and its time")
	f.StringVar(&q.DemandWindow, "demand-window", "", "the window of peak demand (default 15m)")
	f.BoolVar(&q.Explain, "explain", false, "show the readings behind each row, in place of CSV")
	f.BoolVar(&q.Strict, "strict", false, "fail, and write no file, unless every row is measured")
	return cmd
}
