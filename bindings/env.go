package bindings

import (
	"os"

	"github.com/dop251/goja"
)

func (r *Runtime) env(c call) goja.Value {
	var name string
	r.Required("the variable's name", c.Argument(0), &name)
	value, isSet := os.LookupEnv(name)
	if !isSet {
		return c.Argument(1) // the fallback
	}
	r.secrets.learn(name, value)
	return r.VM.ToValue(value)
}
