package bindings

import (
	"math"

	"github.com/dop251/goja"

	"meterhost/engine/api"
	"meterhost/engine/modbus/frame"
)

// rawRead returns a method that reads registers as numbers, or bits as booleans.
func (r *Runtime) rawRead(function frame.Function) meterMethod {
	return func(meter string, c call) goja.Value {
		request := api.RawRequest{Meter: meter}
		request.Function = uint8(function)
		request.Count = 1
		r.AtMost(c, 2, "the address and the count")
		r.Required("the address", c.Argument(0), &request.Address)
		r.Optional("the count", c.Argument(1), &request.Count)
		data := Ask(r, api.Raw, request)
		if function.Bits() {
			return r.Return(frame.Bits(data, int(request.Count)))
		}
		return r.Return(frame.Words(data))
	}
}

// rawWrite returns a method that writes registers or coils.
func (r *Runtime) rawWrite(function frame.Function) meterMethod {
	return func(meter string, c call) goja.Value {
		request := api.RawRequest{Meter: meter}
		request.Function = uint8(function)
		var options struct {
			Confirm bool `json:"confirm"`
		}
		r.AtMost(c, 3, "the address, the value and { confirm }")
		r.Required("the address", c.Argument(0), &request.Address)
		r.Optional("the options", c.Argument(2), &options)
		data, count := r.packValue(function, c.Argument(1))
		request.Data = data
		request.Count = uint16(min(count, math.MaxUint16)) // too many must not wrap round to a few
		request.Confirm = options.Confirm
		Ask(r, api.Raw, request)
		return goja.Undefined()
	}
}

// packValue reads what a write function takes, and counts its registers or coils.
func (r *Runtime) packValue(function frame.Function, value goja.Value) (data []byte, count int) {
	if function.Bits() {
		bits := valuesToWrite[bool](r, value, function == frame.WriteCoils)
		return frame.PackBits(bits), len(bits)
	}
	words := valuesToWrite[uint16](r, value, function == frame.WriteRegisters)
	return frame.PackWords(words), len(words)
}

func valuesToWrite[T any](r *Runtime, value goja.Value, isList bool) []T {
	values := make([]T, 1)
	if isList {
		r.Required("the value", value, &values)
	} else {
		r.Required("the value", value, &values[0])
	}
	return values
}
