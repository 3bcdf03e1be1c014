package bindings

import (
	"github.com/dop251/goja"

	"meterhost/engine/api"
	"meterhost/store/csvfile"
	"meterhost/store/problem"
)

func (r *Runtime) exportCSV(c call) goja.Value {
	return export(r, api.ExportTable, c, r.table(c.Argument(1)))
}

func (r *Runtime) exportReadings(c call) goja.Value {
	var query api.Query
	r.readQuery(c.Argument(1), &query)
	return export(r, api.ExportReadings, c, query)
}

func (r *Runtime) exportBilling(c call) goja.Value {
	var query api.BillQuery
	r.readQuery(c.Argument(1), &query)
	return export(r, api.ExportBilling, c, query)
}

type exportOptions struct {
	csvfile.Format
	Overwrite bool `json:"overwrite"`
}

// export has the host write content, which came from the call's second argument. It
// reads the path and the options from the other two, and returns the file's path.
func export[T any](r *Runtime, op api.Op[api.Export[T], csvfile.Written], c call, content T) goja.Value {
	var path string
	var options exportOptions
	r.AtMost(c, 3, "the path, the rows or query, and the options")
	r.Required("the path", c.Argument(0), &path)
	if path == "" {
		r.Throw(problem.Invalidf("the path is empty"))
	}
	r.Optional("the options", c.Argument(2), &options)
	written := Ask(r, op, api.Export[T]{Of: content, Path: path, Format: options.Format, Overwrite: options.Overwrite})
	return r.VM.ToValue(written.Path)
}
