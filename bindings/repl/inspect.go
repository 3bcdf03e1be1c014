package repl

import (
	"fmt"
	"math"
	"strconv"

	"github.com/dop251/goja"

	"meterhost/engine/api"
	"meterhost/engine/decode"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/protocol"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// inspect shows what each register starts in every type and byte order.
func (r *REPL) inspect(c goja.FunctionCall) goja.Value {
	const widestType = 4 // registers
	var meter, table string
	request := frame.Request{Function: frame.ReadHolding, Count: widestType}
	r.runtime.AtMost(c, 4, `inspect(meter, address, count, "input")`)
	r.runtime.Required("the meter", c.Argument(0), &meter)
	r.runtime.Required("the address", c.Argument(1), &request.Address)
	r.runtime.Optional("the count", c.Argument(2), &request.Count)
	r.runtime.Optional("the table", c.Argument(3), &table)
	if table != "" && table != "holding" && table != "input" {
		r.runtime.Throw(problem.Invalidf(`the table must be "holding" or "input"`))
	}
	if table == "input" {
		request.Function = frame.ReadInput
	}

	data, err := r.readRegisters(meter, request)
	if table == "" && problem.CodeOf(err) == problem.Exception {
		// The meter may have these as input registers. If not, its first refusal is reported.
		request.Function = frame.ReadInput
		if input, inputErr := r.readRegisters(meter, request); inputErr == nil {
			data, err = input, nil
		}
	}
	r.runtime.Check(err)
	r.config.Show(presentRegisters(request, data))
	return goja.Undefined()
}

func (r *REPL) readRegisters(meter string, request frame.Request) ([]byte, error) {
	raw := protocol.RawRequest{Function: uint8(request.Function), Address: request.Address, Count: request.Count}
	return api.Raw.Call(r.runtime.Context(), r.config.Host, api.RawRequest{Meter: meter, RawRequest: raw})
}

var numberTypes = []string{"u16", "s16", "u32", "s32", "f32", "u48", "s48", "u64", "s64", "f64"}

// presentRegisters has a row for each address and type that fits, and a column for each order.
func presentRegisters(request frame.Request, data []byte) Shown {
	shown := Shown{
		Text:   fmt.Sprintf("%s: % X  %q", request, data, decode.Text(data, decode.ABCD)),
		Header: append([]string{"address", "type"}, decode.Orders...),
	}
	for i := range int(request.Count) {
		address := fmt.Sprintf("%d (0x%04[1]X)", int(request.Address)+i)
		for _, name := range numberTypes {
			t, _ := decode.ParseType(name) // they are all types
			if i+t.Words > int(request.Count) {
				continue
			}
			row := []string{address, name}
			for _, order := range decode.Orders {
				value, _ := decode.Any(data[2*i:2*(i+t.Words)], name, order)
				row = append(row, briefNumber(value, t.Float))
			}
			shown.Rows = append(shown.Rows, row)
			address = "" // only its first row names it
		}
	}
	return shown
}

// briefNumber keeps a float that is nonsense from filling the screen.
func briefNumber(value any, isFloat bool) string {
	const smallest, largest = 1e-6, 1e15
	number, ok := value.(reading.Decimal)
	if !ok {
		return "NaN"
	}
	size := math.Abs(number.Float64())
	isPlausible := size == 0 || smallest <= size && size <= largest
	if isFloat && !isPlausible {
		return strconv.FormatFloat(number.Float64(), 'e', 1, 64)
	}
	return number.String()
}
