package bindings

import (
	"encoding/json"

	"github.com/dop251/goja"

	"meterhost/engine/api"
	"meterhost/store/problem"
)

func (r *Runtime) stateMethods() members {
	return members{"get": r.getState, "set": r.setState, "delete": r.deleteState}
}

func (r *Runtime) getState(c call) goja.Value {
	entry := Ask(r, api.GetState, r.stateKey(c))
	if entry.JSON == "" {
		return c.Argument(1) // the fallback
	}
	return r.Return(json.RawMessage(entry.JSON))
}

func (r *Runtime) setState(c call) goja.Value {
	value := c.Argument(1)
	_, isFunction := goja.AssertFunction(value)
	_, isSymbol := value.(*goja.Symbol)
	if isFunction || isSymbol || goja.IsUndefined(value) {
		r.Throw(problem.Invalidf("state keeps only what JSON can hold").WithHint("to remove a key, call state.delete"))
	}
	text, err := r.Text(value)
	r.Check(err)
	Ask(r, api.SetState, api.StateEntry{Key: r.stateKey(c), JSON: string(text)})
	return goja.Undefined()
}

func (r *Runtime) deleteState(c call) goja.Value {
	Ask(r, api.SetState, api.StateEntry{Key: r.stateKey(c)})
	return goja.Undefined()
}

func (r *Runtime) stateKey(c call) string {
	var key string
	r.Required("the key", c.Argument(0), &key)
	return key
}
