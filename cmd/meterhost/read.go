package main

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"meterhost/engine/api"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

type readCommand struct {
	*app
	target      target
	asJSON      bool
	captureFile string
}

func (a *app) read() *cobra.Command {
	c := &readCommand{app: a}
	cmd := &cobra.Command{
		Use:   "read BUS --model MODEL [QUANTITY...]",
		Short: "Read one meter once",
		Long:  "Read one meter once, and store nothing. The status is 1 if any wanted value failed.",
		Example: `  meterhost read sim:// --model finder-7e
  meterhost read tcp://192.0.2.20 --model emu-professional power 'voltage_*'
  meterhost read 'rtu:///dev/ttyUSB0?baud=19200' --unit 3 --model herholdt-m3pro --json`,
		Args:              arguments(1, unlimited),
		ValidArgsFunction: a.completeBusThen(&c.target, completeQuantities),
		RunE:              a.call(c.execute),
	}
	a.addTargetFlags(cmd, &c.target, true)
	cmd.Flags().BoolVar(&c.asJSON, "json", false, "print JSON with time, values, units, errors and info")
	cmd.Flags().StringVar(&c.captureFile, "capture", "", "save the registers to a `file`, for simulate --replay")
	return cmd
}

func (c *readCommand) execute(ctx context.Context, h api.Caller, args []string) error {
	bus, quantities := args[0], args[1:]
	m, _, err := c.declaration(c.target, bus)
	if err != nil {
		return err
	}
	if err := beginWithMeter(ctx, h, api.Session{}, m); err != nil {
		return err
	}
	if c.captureFile == "" {
		return c.readAndShow(ctx, h, quantities)
	}
	ctx, capture := startCapture(ctx, c.target, bus)
	readErr := c.readAndShow(ctx, h, quantities)
	saveErr := saveCapture(c.captureFile, capture) // a failed reading is the one most worth keeping
	return cmp.Or(saveErr, readErr)
}

func (c *readCommand) readAndShow(ctx context.Context, h api.Caller, quantities []string) error {
	results, err := api.Read.Call(ctx, h, api.ReadRequest{Meters: []string{targetName}, Quantities: quantities})
	if err != nil {
		return err
	}
	result := results[0]
	if result.Error != nil {
		return result.Error
	}
	info, err := api.Info.Call(ctx, h, targetName)
	if err != nil {
		c.notef("meterhost: no identity: %v", err)
		info = map[string]any{}
	}
	if err := c.show(result, info); err != nil {
		return err
	}
	return c.reportFailedValues(result)
}

func (c *readCommand) show(r api.Reading, info map[string]any) error {
	if c.asJSON {
		return c.json(newReadingJSON(r, info))
	}
	var identity [][]string
	for _, name := range slices.Sorted(maps.Keys(info)) {
		identity = append(identity, cells(name, formatValue(info[name])))
	}
	identity = append(identity, cells("time", r.Time.Format(time.RFC3339)))
	var values [][]string
	for _, v := range r.Values {
		values = append(values, cells(v.Quantity.Name, v.Number, v.Quantity.Unit))
	}
	c.table(nil, identity)
	c.printf("")
	c.table(nil, values)
	return nil
}

func (c *readCommand) reportFailedValues(r api.Reading) error {
	if len(r.Errors) == 0 {
		return nil
	}
	for _, name := range slices.Sorted(maps.Keys(r.Errors)) {
		c.notef("%s: %s", name, r.Errors[name].Error())
	}
	return problem.New(problem.Failed, "%d of %d values failed", len(r.Errors), len(r.Errors)+len(r.Values))
}

// readingJSON is what read --json prints.
type readingJSON struct {
	Time   time.Time                  `json:"time"`
	Values map[string]reading.Decimal `json:"values"`
	Units  map[string]string          `json:"units"`
	Errors map[string]string          `json:"errors"`
	Info   map[string]any             `json:"info"`
}

func newReadingJSON(r api.Reading, info map[string]any) readingJSON {
	out := readingJSON{
		Time:   r.Time,
		Values: map[string]reading.Decimal{},
		Units:  map[string]string{},
		Errors: map[string]string{},
		Info:   info,
	}
	for _, v := range r.Values {
		out.Values[v.Quantity.Name] = v.Number
		out.Units[v.Quantity.Name] = v.Quantity.Unit
	}
	for name, err := range r.Errors {
		out.Errors[name] = err.Error()
	}
	return out
}
