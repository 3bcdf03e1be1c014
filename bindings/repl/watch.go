package repl

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/dop251/goja"

	"meterhost/bindings"
	"meterhost/engine/api"
)

// watch shows a line for each reading, until it is interrupted or has its count.
func (r *REPL) watch(c goja.FunctionCall) goja.Value {
	var meter string
	var options struct {
		Every any    `json:"every"`
		Count uint32 `json:"count"` // 0 for no end
	}
	r.runtime.AtMost(c, 3, "watch(meter, quantities, { every, count })")
	r.runtime.Required("the meter", c.Argument(0), &meter)
	request := api.ReadRequest{Meters: []string{meter}, Quantities: r.runtime.QuantityList(c.Argument(1))}
	if request.Quantities == nil {
		request.Quantities = []string{"power", "energy_import"}
	}
	r.runtime.Optional("the options", c.Argument(2), &options)
	every := time.Second
	if options.Every != nil {
		every = r.runtime.Duration("every", r.runtime.Return(options.Every))
	}
	for n := uint32(1); ; n++ {
		started := time.Now()
		result := bindings.Ask(r.runtime, api.Read, request)[0]
		r.config.Show(Shown{Text: watchLine(result, r.runtime.Zone())})
		if n == options.Count {
			return goja.Undefined()
		}
		bindings.Ask(r.runtime, api.Sleep, every-time.Since(started))
	}
}

// watchLine pads each value, so that the columns stay in place from line to line.
func watchLine(result api.Reading, zone *time.Location) string {
	line := result.Time.In(zone).Format(time.TimeOnly)
	for _, v := range result.Values {
		line += fmt.Sprintf("  %s %-14s", v.Quantity.Name, v.Number.String()+" "+v.Quantity.Unit)
	}
	for _, quantity := range slices.Sorted(maps.Keys(result.Errors)) {
		line += fmt.Sprintf("  %s: %s", quantity, result.Errors[quantity].Code)
	}
	if result.Error != nil {
		line += "  " + result.Error.Error()
	}
	return strings.TrimSpace(line)
}
