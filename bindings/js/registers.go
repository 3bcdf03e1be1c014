package js

import (
	"time"

	"github.com/dop251/goja"

	"meterhost/engine/decode"
	"meterhost/engine/modbus/frame"
	"meterhost/store/reading"
)

// Decode is decode(words, type, order), which scripts and drivers both have.
func (b Bridge) Decode(call goja.FunctionCall) goja.Value {
	var words []uint16
	var typeName, order string
	b.Required("words", call.Argument(0), &words)
	b.Required("the type", call.Argument(1), &typeName)
	b.Optional("the order", call.Argument(2), &order)
	value, err := decode.Any(frame.PackWords(words), typeName, order)
	b.Check(err)
	if t, isTime := value.(time.Time); isTime {
		return b.Date(t)
	}
	return b.Return(value)
}

// Encode is encode(value, type, order), the inverse of Decode.
func (b Bridge) Encode(call goja.FunctionCall) goja.Value {
	var typeName, order string
	b.Required("the type", call.Argument(1), &typeName)
	if typeName == "text" {
		return b.encodeText(call)
	}
	var number reading.Decimal
	b.Required("the value", call.Argument(0), &number)
	b.Optional("the order", call.Argument(2), &order)
	data, err := decode.Registers(number, typeName, order)
	b.Check(err)
	return b.Return(frame.Words(data))
}

// encodeText is encode(text, "text", length), where the length is in registers.
func (b Bridge) encodeText(call goja.FunctionCall) goja.Value {
	var text string
	var words uint8
	b.Required("the text", call.Argument(0), &text)
	b.Required("the length", call.Argument(2), &words)
	data := make([]byte, 2*int(words))
	decode.PutText(data, text, decode.ABCD)
	return b.Return(frame.Words(data))
}
