package driver

import (
	"encoding/json"
	"time"

	"github.com/dop251/goja"

	"meterhost/store/problem"
)

// ioFields are the plain fields of a step's io object.
type ioFields struct {
	Framing string `json:"framing"`
	DryRun  bool   `json:"dryRun"`
}

// bind returns the io object of one step, whose requests go to ask.
func (in *instance) bind(fields ioFields, ask func(request) reply) goja.Value {
	object := in.VM.NewObject()
	set := func(name string, value any) { _ = object.Set(name, value) } // a new object takes any property
	set("framing", fields.Framing)
	set("dryRun", fields.DryRun)
	set("read", func(call goja.FunctionCall) goja.Value {
		var r readRequest
		in.Required("the address", call.Argument(0), &r.Address)
		in.Required("the count", call.Argument(1), &r.Count)
		in.Optional("the options", call.Argument(2), &r.Options)
		return in.Return(in.wait(ask, request{Read: &r}))
	})
	set("write", func(call goja.FunctionCall) goja.Value {
		var r writeRequest
		in.Required("the address", call.Argument(0), &r.Address)
		in.Required("words", call.Argument(1), &r.Words)
		in.Optional("the options", call.Argument(2), &r.Options)
		text, _ := json.Marshal(r) // it came from JSON
		in.Check(checkSize("the write", text, maxData))
		in.wait(ask, request{Write: &r})
		return goja.Undefined()
	})
	set("sleep", func(value goja.Value) {
		var milliseconds uint16
		in.Required("the time", value, &milliseconds)
		in.wait(ask, request{Sleep: new(time.Duration(milliseconds) * time.Millisecond)})
	})
	set("mismatch", func(why string) { in.wait(ask, request{Mismatch: new(problem.Shorten(why))}) })
	set("offline", func(why string) { in.wait(ask, request{Offline: new(problem.Shorten(why))}) })
	set("refuse", func(why string) { in.Check(problem.New(problem.Forbidden, "%s", problem.Shorten(why))) })
	return object
}

// wait makes a request, and throws if it fails. Its time does not count as computing.
func (in *instance) wait(ask func(request) reply, r request) []uint16 {
	in.stopComputing()
	answer := ask(r)
	in.startComputing()
	if answer.final {
		in.interrupt(answer.err)
		return nil
	}
	in.Check(answer.err)
	return answer.words
}
