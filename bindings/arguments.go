package bindings

import (
	"slices"

	"github.com/dop251/goja"

	"meterhost/bindings/js"
	"meterhost/store/problem"
)

// nameList reads a name or a meter, or a list of them.
func (r *Runtime) nameList(what string, value goja.Value) []string {
	if !js.Given(value) {
		return nil
	}
	if js.IsArray(value) {
		var names []string
		r.Required(what, value, &names)
		return names
	}
	var name string
	r.Required(what, value, &name)
	return []string{name}
}

// QuantityList reads the quantities of a read or poll. It returns nil, which means
// all of them, only if none are given: an empty list does not say that.
func (r *Runtime) QuantityList(value goja.Value) []string {
	list := r.nameList("quantities", value)
	if js.Given(value) && len(list) == 0 {
		r.Throw(problem.Invalidf("the list of quantities is empty"))
	}
	return list
}

// refuseUndefined refuses options that are named and undefined, where taking their
// default would give wrong numbers.
func (r *Runtime) refuseUndefined(options goja.Value, names ...string) {
	object := options.ToObject(r.VM)
	for _, name := range object.Keys() {
		if slices.Contains(names, name) && goja.IsUndefined(object.Get(name)) {
			r.Throw(problem.Invalidf("%s is undefined", name).
				WithHint("is its value misspelt, or declared further down? For the default, leave it out"))
		}
	}
}
