package bindings

import (
	"encoding/json"
	"path/filepath"

	"github.com/dop251/goja"

	"meterhost/engine/api"
)

// publish passes its options on as they are: which are valid depends on the URL's
// scheme, and the host checks that.
func (r *Runtime) publish(c call) goja.Value {
	var target api.Target
	var options map[string]any
	r.AtMost(c, 2, "publish(url, options)")
	r.Secret().Required("the URL", c.Argument(0), &target.URL)
	r.Secret().Optional("the options", c.Argument(1), &options)
	for _, fileOption := range []string{"ca", "cert", "key"} {
		if path, _ := options[fileOption].(string); path != "" && !filepath.IsAbs(path) {
			options[fileOption] = filepath.Join(r.dir(), path)
		}
	}
	target.Options, _ = json.Marshal(options) // it came from JSON
	Ask(r, api.AddTarget, target)
	return goja.Undefined()
}
