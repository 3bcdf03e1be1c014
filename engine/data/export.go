package data

import (
	"cmp"
	"context"
	"errors"
	"io"

	"meterhost/engine/api"
	"meterhost/store/billing"
	"meterhost/store/csvfile"
)

// Exported is a file that has been exported.
type Exported struct {
	Site string
	Path string
	// New is false if the file has stayed as it was, or is one that is overwritten as a routine.
	New bool
}

// export writes to the call's output or, atomically, below the export folder.
func (a access) export(
	ctx context.Context, path string, overwrite bool, write func(io.Writer) error,
) (csvfile.Written, error) {
	if path == "" {
		return csvfile.Written{}, write(api.StreamsOf(ctx).Out)
	}
	path, err := csvfile.Below(cmp.Or(a.caller.ExportDir(), a.config.ExportDir), path)
	if err != nil {
		return csvfile.Written{}, err
	}
	done, err := a.claim(a.caller.SiteName(), path, overwrite)
	if err != nil {
		return csvfile.Written{}, err
	}
	defer done()
	written, err := csvfile.WriteFile(path, write, csvfile.FileOptions{KeepEarlier: !overwrite})
	if err != nil {
		return written, err
	}
	if written.Earlier != "" {
		a.config.Log.Warn("an export has changed, and the earlier file is kept",
			"site", a.caller.SiteName(), "path", path, "earlier", written.Earlier)
	}
	a.config.Exported(Exported{Site: a.caller.SiteName(), Path: path, New: !written.Unchanged && !overwrite})
	return written, nil
}

func (a access) exportReadings(ctx context.Context, in api.Export[api.Query]) (csvfile.Written, error) {
	query, err := a.selectReadings(in.Of)
	if err != nil {
		return csvfile.Written{}, err
	}
	return a.export(ctx, in.Path, in.Overwrite, func(out io.Writer) error {
		w, err := csvfile.NewReadingWriter(out, in.Format, query.zones(), query.quantities)
		if err != nil {
			return err
		}
		if err := query.each(ctx, w.Write); err != nil {
			return err
		}
		return w.Flush()
	})
}

func (a access) exportBilling(ctx context.Context, in api.Export[api.BillQuery]) (csvfile.Written, error) {
	if err := in.Format.Check(); err != nil { // before a bill is issued
		return csvfile.Written{}, err
	}
	layout, rows, err := a.openBill(ctx, in.Of)
	if err != nil {
		return csvfile.Written{}, err
	}
	return a.export(ctx, in.Path, in.Overwrite, func(out io.Writer) error {
		if in.Of.Explain {
			return writeExplanations(out, rows)
		}
		return writeBill(out, in.Format, layout, rows)
	})
}

func writeExplanations(out io.Writer, rows billRows) error {
	return rows(func(row billing.Row) error {
		_, err := io.WriteString(out, row.Explanation())
		return err
	})
}

func writeBill(out io.Writer, format csvfile.Format, layout billing.Layout, rows billRows) error {
	w, err := csvfile.NewBillWriter(out, format, layout)
	if err != nil {
		return err
	}
	billErr := rows(w.Write)
	// A strict bill fails only after its last row, and its rows show why.
	if billErr != nil && !errors.Is(billErr, billing.ErrNotMeasured) {
		return billErr
	}
	if err := w.Flush(); err != nil {
		return err
	}
	return billErr
}

func (a access) exportTable(ctx context.Context, in api.Export[csvfile.Table]) (csvfile.Written, error) {
	return a.export(ctx, in.Path, in.Overwrite, func(out io.Writer) error {
		return csvfile.WriteTable(out, in.Of, in.Format)
	})
}
