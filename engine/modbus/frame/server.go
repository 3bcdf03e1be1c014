package frame

import (
	"encoding/binary"
	"errors"
)

// Handler is a device. It returns the data of a read, nothing for a write, or an
// error. An Exception goes to the client as it is, any other as DeviceFailure.
type Handler interface {
	Serve(Request) ([]byte, error)
}

// HandlerFunc makes a Handler of a function.
type HandlerFunc func(Request) ([]byte, error)

// Serve implements Handler.
func (f HandlerFunc) Serve(r Request) ([]byte, error) { return f(r) }

// Request reads a whole request frame. The error is the Exception that it earns.
func (f Frame) Request() (Request, error) {
	r := Request{Unit: f.Unit, Function: Function(f.PDU[0]), Count: 1}
	if !r.Function.Known() {
		return r, IllegalFunction
	}
	if size, _ := pduSize(f.PDU, Requests); size != len(f.PDU) {
		return r, IllegalValue
	}
	r.Address = binary.BigEndian.Uint16(f.PDU[1:])
	switch word := binary.BigEndian.Uint16(f.PDU[3:]); r.Function {
	case WriteCoil:
		if word != 0 && word != 0xFF00 {
			return r, IllegalValue
		}
		r.Data = []byte{f.PDU[3] & 1}
	case WriteRegister:
		r.Data = f.PDU[3:]
	case WriteCoils, WriteRegisters:
		r.Count, r.Data = word, f.PDU[6:]
	default:
		r.Count = word
	}
	if r.Check() == nil {
		return r, nil
	}
	if int(r.Count) <= r.Function.Limit() && int(r.Address)+int(r.Count) > 1<<16 {
		return r, IllegalAddress
	}
	return r, IllegalValue
}

// Answer has h serve a whole request frame, and returns the reply.
func Answer(h Handler, request Frame) Frame {
	r, err := request.Request()
	var data []byte
	if err == nil {
		data, err = h.Serve(r)
	}
	reply := Frame{Transaction: request.Transaction, Unit: request.Unit}
	switch {
	case err != nil:
		exception, ok := errors.AsType[Exception](err)
		if !ok {
			exception = DeviceFailure
		}
		return request.Refuse(exception)
	case r.Function.Reads():
		reply.PDU = append([]byte{byte(r.Function), byte(len(data))}, data...)
	default:
		reply.PDU = r.appendHead(nil)
	}
	return reply
}

// Refuse returns the reply that refuses a request frame.
func (f Frame) Refuse(e Exception) Frame {
	f.PDU = []byte{f.PDU[0] | exceptionBit, byte(e)}
	return f
}
