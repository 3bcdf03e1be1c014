package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"meterhost/engine/api"
	"meterhost/engine/modbus/sim"
	"meterhost/engine/protocol"
	"meterhost/store/csvfile"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

func (a *app) read() *cobra.Command {
	var t target
	var asJSON bool
	var captureFile string
	cmd := &cobra.Command{
		Use:   "read BUS --model MODEL [QUANTITY...]",
		Short: "Read one meter once",
		Long:  "Read one meter once, and store nothing. The status is 1 if any wanted value failed.",
		Example: `  meterhost read sim:// --model finder-7e
  meterhost read tcp://192.0.2.20 --model emu-professional power 'voltage_*'
  meterhost read 'rtu:///dev/ttyUSB0?baud=19200' --unit 3 --model herholdt-m3pro --json`,
		Args:              arguments(1, -1),
		ValidArgsFunction: a.afterBus(&t, completeQuantities),
		RunE: a.call(func(ctx context.Context, h api.Caller, args []string) (err error) {
			if _, err := a.declare(ctx, h, t, args[0], api.Session{}); err != nil {
				return err
			}
			if captureFile != "" {
				capture := &sim.Capture{Model: t.model, Bus: args[0], Unit: t.unit, Time: time.Now().Truncate(time.Second)}
				ctx = capturing(ctx, capture)
				defer func() { err = cmp.Or(saveCapture(captureFile, capture), err) }() // a failed reading is the one to keep
			}
			results, err := api.Read.Call(ctx, h, api.ReadRequest{Meters: []string{targetName}, Quantities: args[1:]})
			if err != nil {
				return err
			}
			if results[0].Error != nil {
				return results[0].Error
			}
			info, err := api.Info.Call(ctx, h, targetName)
			if err != nil {
				a.notef("meterhost: no identity: %v", err)
				info = map[string]any{}
			}
			return a.showReading(results[0], info, asJSON)
		}),
	}
	a.addTargetFlags(cmd, &t, true)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON with time, values, units, errors and info")
	cmd.Flags().StringVar(&captureFile, "capture", "", "save the registers to a `file`, for simulate --replay")
	return cmd
}

func (a *app) showReading(r api.Reading, info map[string]any, asJSON bool) (err error) {
	values, units, errs := map[string]reading.Decimal{}, map[string]string{}, map[string]string{}
	var rows [][]string
	for _, v := range r.Values {
		values[v.Quantity.Name], units[v.Quantity.Name] = v.Number, v.Quantity.Unit
		rows = append(rows, cells(v.Quantity.Name, v.Number, v.Quantity.Unit))
	}
	for name, e := range r.Errors {
		errs[name] = e.Error()
	}
	if asJSON {
		err = a.json(struct {
			Time   time.Time                  `json:"time"`
			Values map[string]reading.Decimal `json:"values"`
			Units  map[string]string          `json:"units"`
			Errors map[string]string          `json:"errors"`
			Info   map[string]any             `json:"info"`
		}{r.Time, values, units, errs, info})
	} else {
		a.table(nil, append(named(info), cells("time", r.Time.Format(time.RFC3339))))
		a.printf("")
		a.table(nil, rows)
	}
	if len(errs) == 0 || err != nil {
		return err
	}
	for _, name := range slices.Sorted(maps.Keys(errs)) {
		a.notef("%s: %s", name, errs[name])
	}
	return problem.New(problem.Failed, "%d of %d values failed", len(errs), len(errs)+len(values))
}

func capturing(ctx context.Context, capture *sim.Capture) context.Context {
	show := protocol.TracerOf(ctx)
	return protocol.WithTracer(ctx, func(e protocol.Event) {
		if e.Answer != nil {
			capture.Reads = append(capture.Reads, *e.Answer)
		}
		if show != nil {
			show(e)
		}
	})
}

func saveCapture(path string, capture *sim.Capture) error {
	if len(capture.Reads) == 0 {
		return nil
	}
	_, err := csvfile.WriteFile(path, func(w io.Writer) error {
		text, err := json.Marshal(capture)
		if err == nil {
			_, err = w.Write(append(bytes.ReplaceAll(text, []byte(`{"function"`), []byte("\n  {\"function\"")), '\n')) // a line for each read
		}
		return err
	}, csvfile.FileOptions{})
	return err
}
