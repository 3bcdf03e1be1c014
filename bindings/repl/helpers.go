package repl

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/dop251/goja"

	"meterhost/bindings"
	"meterhost/engine/api"
	"meterhost/engine/decode"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/protocol"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

func (r *REPL) trace(c goja.FunctionCall) goja.Value {
	on := true
	r.Optional("the argument of trace()", c.Argument(0), &on)
	r.tracing.Store(on)
	return goja.Undefined()
}

// watch prints a line for each reading, until it is interrupted or has its count.
func (r *REPL) watch(c goja.FunctionCall) goja.Value {
	var name string
	var options struct {
		Every any    `json:"every"`
		Count uint32 `json:"count"`
	}
	r.AtMost(c, 3, "watch(meter, quantities, { every, count })")
	r.Required("the meter", c.Argument(0), &name)
	quantities := r.QuantityList(c.Argument(1))
	if quantities == nil {
		quantities = []string{"power", "energy_import"}
	}
	r.Optional("the options", c.Argument(2), &options)
	every := time.Second
	if options.Every != nil {
		every = r.Duration("every", r.Return(options.Every))
	}
	for n := uint32(1); ; n++ {
		started := time.Now()
		result := bindings.Ask(r.Runtime, api.Read, api.ReadRequest{Meters: []string{name}, Quantities: quantities})[0]
		line := result.Time.In(r.Zone()).Format(time.TimeOnly)
		for _, v := range result.Values {
			line += fmt.Sprintf("  %s %-14s", v.Quantity.Name, v.Number.String()+" "+v.Quantity.Unit)
		}
		for quantity, err := range result.Errors {
			line += fmt.Sprintf("  %s: %s", quantity, err.Code)
		}
		if result.Error != nil {
			line += "  " + result.Error.Error()
		}
		if r.Show(Shown{Text: strings.TrimSpace(line)}); n == options.Count {
			return goja.Undefined()
		}
		bindings.Ask(r.Runtime, api.Sleep, every-time.Since(started))
	}
}

// inspectRegisters shows what each register starts in every type and byte order.
func (r *REPL) inspectRegisters(c goja.FunctionCall) goja.Value {
	request := api.RawRequest{RawRequest: protocol.RawRequest{Function: uint8(frame.ReadHolding), Count: 4}}
	var table string
	r.AtMost(c, 4, `inspect(meter, address, count, "input")`)
	r.Required("the meter", c.Argument(0), &request.Meter)
	r.Required("the address", c.Argument(1), &request.Address)
	r.Optional("the count", c.Argument(2), &request.Count)
	switch r.Optional("the table", c.Argument(3), &table); table {
	case "input":
		request.Function = uint8(frame.ReadInput)
	case "", "holding":
	default:
		r.Check(problem.Invalidf(`the table must be "holding" or "input"`))
	}
	data, err := api.Raw.Call(r.Context(), r.Host, request)
	if err != nil && table == "" && problem.CodeOf(err) == problem.Exception {
		request.Function = uint8(frame.ReadInput)
		if other, failure := api.Raw.Call(r.Context(), r.Host, request); failure == nil {
			data, err = other, nil
		}
	}
	r.Check(err)
	asked := frame.Request{Function: frame.Function(request.Function), Address: request.Address, Count: request.Count}
	shown := Shown{
		Text:   fmt.Sprintf("%s: % X  %q", asked, data, decode.Text(data, decode.ABCD)),
		Header: append([]string{"address", "type"}, decode.Orders...),
	}
	for i := range int(request.Count) {
		address := fmt.Sprintf("%d (0x%04[1]X)", int(request.Address)+i)
		for _, name := range []string{"u16", "s16", "u32", "s32", "f32", "u48", "s48", "u64", "s64", "f64"} {
			t, _ := decode.ParseType(name) // they are all types
			if i+t.Words > int(request.Count) {
				continue
			}
			row := []string{address, name}
			for _, order := range decode.Orders {
				value, _ := decode.Any(data[2*i:2*(i+t.Words)], name, order)
				row = append(row, brief(value, t.Float))
			}
			shown.Rows, address = append(shown.Rows, row), ""
		}
	}
	r.Show(shown)
	return goja.Undefined()
}

// brief keeps a float that is nonsense from filling the screen.
func brief(value any, float bool) string {
	d, ok := value.(reading.Decimal)
	if !ok {
		return "NaN"
	}
	if f := math.Abs(d.Float64()); float && f != 0 && (f < 1e-6 || f > 1e15) {
		return strconv.FormatFloat(d.Float64(), 'e', 1, 64)
	}
	return d.String()
}
