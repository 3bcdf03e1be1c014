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
	countOrValue := binary.BigEndian.Uint16(f.PDU[3:])
	switch r.Function {
	case WriteCoil:
		if countOrValue != 0 && countOrValue != coilOn {
			return r, IllegalValue
		}
		r.Data = PackBits([]bool{countOrValue == coilOn})
	case WriteRegister:
		r.Data = f.PDU[3:]
	case WriteCoils, WriteRegisters:
		r.Count = countOrValue
		r.Data = f.PDU[headSize+1:] // after the byte count
	default:
		r.Count = countOrValue
	}
	if r.Check() == nil {
		return r, nil
	}
	if int(r.Count) <= r.Function.Limit() && r.passesLastAddress() {
		return r, IllegalAddress
	}
	return r, IllegalValue
}

// Answer has h serve a whole request frame, and returns the reply.
func Answer(h Handler, request Frame) Frame {
	r, err := request.Request()
	if err != nil {
		return request.Refuse(exceptionFor(err))
	}
	data, err := h.Serve(r)
	if err != nil {
		return request.Refuse(exceptionFor(err))
	}
	reply := Frame{Transaction: request.Transaction, Unit: request.Unit}
	if r.Function.Reads() {
		reply.PDU = append([]byte{byte(r.Function), byte(len(data))}, data...)
	} else {
		reply.PDU = r.appendHead(nil)
	}
	return reply
}

func exceptionFor(err error) Exception {
	if exception, ok := errors.AsType[Exception](err); ok {
		return exception
	}
	return DeviceFailure
}

// Refuse returns the reply that refuses a request frame.
func (f Frame) Refuse(e Exception) Frame {
	f.PDU = []byte{f.PDU[0] | exceptionBit, byte(e)}
	return f
}
